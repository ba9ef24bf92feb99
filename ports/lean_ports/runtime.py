"""The few things that differ between MicroPython and CPython."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeVar

    T = TypeVar("T")

board_ticks_ms = getattr(time, "ticks_ms", None) or (lambda: time.time_ns() // 1_000_000)


def const(value: "T") -> "T":
    """MicroPython's compiler folds this call away."""
    return value
