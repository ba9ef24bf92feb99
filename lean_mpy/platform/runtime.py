"""The few things that differ between MicroPython and CPython."""

import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeVar

    T = TypeVar("T")


def const(value: "T") -> "T":
    """MicroPython's compiler folds this call away."""
    return value


MICROPYTHON = sys.implementation.name == "micropython"
TICKS_MASK = const(0x3FFFFFFF)

ticks_ms = getattr(time, "ticks_ms", None) or (lambda: time.time_ns() // 1_000_000)


class BorrowedCode:
    """Gives a board's heap back the parts of this package that a `with` block imports."""

    def __enter__(self) -> None:
        self.loaded = list(sys.modules)

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        if MICROPYTHON:
            for name in sorted(sys.modules, reverse=True):
                if name.startswith("lean_mpy.") and name not in self.loaded:
                    package, leaf = name.rsplit(".", 1)
                    del sys.modules[name]
                    if hasattr(sys.modules[package], leaf):
                        delattr(sys.modules[package], leaf)
