"""What the commands share: arguments, and ways to print."""

import json
import os
import re
from collections.abc import Callable
from typing import Any

import click

from ..problems import printable
from ..terminal import complain

_UNITS = "KMGT"
_LARGEST = 128 << 40

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Alone, -h asks for help, also where it is an option as in `ls -lh`."""
        return super().parse_args(ctx, ["--help"] if args == ["-h"] else args)


def command(example: str, image: bool = True) -> Callable[[Callable[..., Any]], click.Command]:
    """Declare a command. Most begin with IMAGE, and can choose a partition."""

    def declare(function: Callable[..., Any]) -> click.Command:
        if image:
            number = click.IntRange(1)
            function = click.option("--partition", type=number, help="Its number.")(function)
            function = click.argument("image")(function)
        return click.command(cls=_Command, epilog=f"\b\nExample:\n  leanfs {example}")(function)

    return declare


class CardPath(click.ParamType):
    """As bytes, since a name on a card need not be UTF-8."""

    name = "path"

    def convert(self, value: Any, param: Any, ctx: Any) -> bytes:
        raw = os.fsencode(value)
        if not raw:
            self.fail("a path cannot be empty")
        return raw


class Size(click.ParamType):
    name = "size"

    def convert(self, value: Any, param: Any, ctx: Any) -> int:
        match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([KMGT])(I?B)?|B)?", str(value).strip().upper())
        if not match or not float(match[1]):
            self.fail(f"{value!r} is not a size such as 64M, 32G or 32GB")
        base = 1000 if match[3] == "B" else 1024
        size = float(match[1]) * base ** (_UNITS.find(match[2] or "?") + 1)
        if size > _LARGEST:
            self.fail(f"{value!r} is larger than any card")
        return int(size)


PATH = CardPath()
size_option = click.option("--size", type=Size(), help="Of an image: 64M, 32G (binary), 32GB.")


def sources_and_destination(
    paths: tuple[bytes, ...], source: str, destination: str, where: str
) -> tuple[list[bytes], bytes]:
    """click would take a lone path for the destination, and call the source missing."""
    if not paths:
        raise click.UsageError(f"Missing arguments {source} and {destination}.")
    if len(paths) == 1:
        given = os.fsdecode(paths[0])
        raise click.UsageError(f"Missing argument {destination}: say where {given} goes {where}.")
    return list(paths[:-1]), paths[-1]


def say(text: str | bytes = "") -> None:
    click.echo(printable(os.fsdecode(text)))


def dump(value: Any) -> None:
    click.echo(json.dumps(value, indent=2))


def show_fields(fields: dict[str, Any]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        shown = {True: "yes", False: "no"}[value] if isinstance(value, bool) else value
        say(f"{name.replace('_', ' '):{width}}  {shown}")


def warn_of_mount_point(path: bytes) -> None:
    """A board's programs see the card under /sd, so people type that."""
    if path.strip(b"/").split(b"/")[0] == b"sd":
        complain("warning: paths start at the card's own root, so a board sees this under /sd/sd")
