"""The command that shows a volume's state."""

import sys

import click

from ..host import usage
from ..host.volumes import opened
from ..terminal import human
from .common import as_json, command, dump, say, show_fields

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
