"""What the commands share: arguments, and ways to print."""

import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from ..problems import printable

_UNITS = "KMGT"
_LARGEST = 128 << 40
_errors = Console(stderr=True)

as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def command(example: str, image: bool = True) -> Callable[[Callable[..., Any]], click.Command]:
    """Declare a command. Most begin with IMAGE, and can choose a partition."""

    def declare(function: Callable[..., Any]) -> click.Command:
        if image:
            number = click.IntRange(1)
            function = click.option("--partition", type=number, help="Its number.")(function)
            function = click.argument("image")(function)
        return click.command(epilog=f"\b\nExample:\n  leanfs {example}")(function)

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


def human(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.{0 if unit == 'B' else 1}f} {unit}"
        size /= 1024
    return f"{size:.1f} TiB"


def say(text: str | bytes = "") -> None:
    click.echo(printable(os.fsdecode(text)))


def complain(text: str) -> None:
    _errors.out(f"leanfs: {printable(text)}", highlight=False)


def dump(value: Any) -> None:
    click.echo(json.dumps(value, indent=2))


def show_fields(fields: dict[str, Any]) -> None:
    width = max(map(len, fields))
    for name, value in fields.items():
        shown = {True: "yes", False: "no"}[value] if isinstance(value, bool) else value
        say(f"{name.replace('_', ' '):{width}}  {shown}")


def on_terminal() -> bool:
    return _errors.is_terminal


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    with Progress(console=_errors, transient=True, disable=not on_terminal()) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
