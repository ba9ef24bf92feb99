"""The few things that differ between MicroPython and CPython."""

import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    T = TypeVar("T")

MICROPYTHON = sys.implementation.name == "micropython"
if MICROPYTHON:
    board_ticks_ms: "Callable[[], int]" = time.ticks_ms  # type: ignore
else:

    def board_ticks_ms() -> int:
        return time.time_ns() // 1_000_000


def const(value: "T") -> "T":
    """MicroPython's compiler folds this call away."""
    return value
