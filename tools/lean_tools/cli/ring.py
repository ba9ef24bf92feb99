"""The command that makes a ring log's files."""

import click

from lean_mpy.ring.card import Card
from lean_mpy.ring.making import make_ring
from lean_mpy.ring.mounting import find_volume

from ..host.volumes import open_device, require_lean
from ..problems import Problem
from .common import Size, command, say, warn_of_mount_point


@command("ring board: /logs --files 64 --file-size 16M", image=False)
@click.argument("image")
@click.argument("path")
@click.option("--files", type=int, required=True, help="How many files it has.")
@click.option("--file-size", type=Size(), required=True, help="The room for each: 16M.")
def ring(image: str, path: str, files: int, file_size: int) -> None:
    """Reserve the room for a ring log, so that the board never has to.

    Give `RingLog` the same numbers. A ring that is there already keeps its data, and may grow.
    """
    with open_device(image, writable=True) as device:
        require_lean(device, None)
        try:
            make_ring(device, find_volume(Card(device))[0], path, files, file_size)
        except ValueError as fault:
            raise Problem(str(fault)) from None
    warn_of_mount_point(path.encode())
    say(f'Ready for RingLog(sd, "{path}", files={files}, file_size={file_size})')
