"""Commands that show a volume's state, and what is in its files."""

import sys

import click

from ..host import usage
from ..host.names import matching
from ..host.trees import CardTree
from ..host.volumes import opened
from ..problems import about, describe, is_gone, printable
from ..terminal import complain, human
from .common import PATH, as_json, command, dump, say, show_fields

_SHADES = "·░▒▓█"
_MAP_WIDTH = 64


@command("info --map card.img")
@click.option("--map", "draw", is_flag=True, help="Draw use and fragmentation.")
@as_json
def info(image: str, partition: int | None, draw: bool, as_json: bool) -> None:
    """Show a volume's geometry, use and state."""
    with opened(image, partition) as fs:
        facts = usage.facts(fs)
        cells = usage.use_map(fs) if draw else None
    if as_json:
        return dump(facts | ({"map": cells} if cells else {}))
    share = f"{human(facts['used'])} ({facts['used'] / facts['size']:.0%})"
    show_fields(facts | {"size": human(facts["size"]), "used": share})
    if cells:
        shades = _SHADES if sys.stdout.encoding.lower().startswith("utf") else ".:+*#"
        split = set(cells["fragmented_cells"])
        drawn = [
            click.style("x", fg="red") if i in split else shades[used and 1 + int(used * 3) or 0]
            for i, used in enumerate(cells["used"])
        ]
        say()
        for row in range(0, len(drawn), _MAP_WIDTH):
            click.echo("".join(drawn[row : row + _MAP_WIDTH]))
        cell = human(cells["cell_blocks"] * facts["block_size"])
        say(f"Each cell is {cell}: {shades[0]} free, {shades[-1]} full")
        say(f"x marks files in several pieces: {cells['fragmented_files']} of {cells['files']}")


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
