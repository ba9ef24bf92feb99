"""The few things that differ between MicroPython and CPython."""

import gc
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
COMPILING_BYTES = const(4096)
_SMALL_HEAP = const(1 << 19)

ticks_ms = getattr(time, "ticks_ms", None) or (lambda: time.time_ns() // 1_000_000)


# A large heap has gaps to spare, and takes long to collect.
_COMPILES_IN_SMALL_HEAP = (
    hasattr(gc, "threshold")
    and __file__.endswith(".py")
    and gc.mem_free() + gc.mem_alloc() < _SMALL_HEAP  # type: ignore
)


def collect_every(count: int) -> int:
    """Set how many bytes may be allocated between collections, and return the old setting.

    When a board imports source, the compiler's garbage would leave no gap large enough for a cache.
    """
    if not _COMPILES_IN_SMALL_HEAP:
        return count
    old = gc.threshold()  # type: ignore
    gc.threshold(count)  # type: ignore
    return old


class BorrowedCode:
    """Gives a board's heap back the parts of this package that a `with` block imports."""

    def __enter__(self) -> None:
        self.loaded = list(sys.modules)
        self.threshold = collect_every(COMPILING_BYTES)

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        collect_every(self.threshold)
        if MICROPYTHON:
            for name in sorted(sys.modules, reverse=True):
                if name.startswith("lean_mpy.") and name not in self.loaded:
                    package, leaf = name.rsplit(".", 1)
                    del sys.modules[name]
                    if hasattr(sys.modules[package], leaf):
                        delattr(sys.modules[package], leaf)
