"""The few things that differ between MicroPython and CPython."""

import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    T = TypeVar("T")


def const(value: "T") -> "T":
    """MicroPython's compiler folds this call away."""
    return value


MICROPYTHON = sys.implementation.name == "micropython"
TICKS_MASK = const(0x3FFFFFFF)

EPOCH_SECONDS = 946_684_800 if time.gmtime(0)[0] == 2000 else 0
if MICROPYTHON:
    ticks_ms: "Callable[[], int]" = time.ticks_ms  # type: ignore
else:

    def ticks_ms() -> int:
        return time.time_ns() // 1_000_000
