"""Notes and progress bars. They go to standard error, so that output can be piped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from .problems import printable

_errors = Console(stderr=True)


def note(text: str) -> None:
    _errors.out(printable(text), highlight=False)


def complain(text: str) -> None:
    note(f"leanfs: {text}")


def on_terminal() -> bool:
    return _errors.is_terminal


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int | None], None]]:
    """Yields a function to call with how much is done, and the total if it is known."""
    with Progress(console=_errors, transient=True, disable=not on_terminal()) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def human(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.{0 if unit == 'B' else 1}f} {unit}"
        size /= 1024
    return f"{size:.1f} TiB"
