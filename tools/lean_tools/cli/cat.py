"""The command that prints files."""

import sys

import click

from ..host.names import matching
from ..host.trees import CardTree
from ..host.volumes import opened
from ..problems import about, describe, is_gone, printable
from ..terminal import complain
from .common import PATH, command


@command("cat card.img '/logs/*.csv' > all.csv")
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="PATH...")
def cat(image: str, partition: int | None, paths: tuple[bytes, ...]) -> int:
    """Write files to standard output."""
    status = 0
    with opened(image, partition) as fs:
        card = CardTree(fs)
        for path in [match for pattern in paths for match in matching(card, pattern)]:
            try:
                with about(path), fs.open(path, "rb") as file:
                    while data := file.read(card.chunk_size):
                        emit(data)
            except OSError as fault:
                if isinstance(fault, BrokenPipeError) or is_gone(fault):
                    raise
                complain(describe(fault))
                status = 1
    return status


def emit(data: bytes) -> None:
    """Exactly, unless a terminal would take some of it for commands."""
    if sys.stdout.isatty():
        text = data.decode(errors="backslashreplace")
        data = "".join(c if c in "\t\r\n" else printable(c) for c in text).encode()
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
