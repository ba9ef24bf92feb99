"""`micropython`, with the simulated clock's queue of callbacks."""

from micropython import *  # noqa: F403  # type: ignore

from .. import clock as _clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def alloc_emergency_exception_buf(size: int) -> None:  # type: ignore
    pass


def schedule(func: "Callable[[Any], object]", arg: object) -> None:  # type: ignore
    if not _clock.schedule(func, arg):
        raise RuntimeError("schedule queue full")
    _clock.spend(1)
