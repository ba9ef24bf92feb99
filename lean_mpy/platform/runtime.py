"""The few things that differ between MicroPython and CPython."""

import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeVar

    T = TypeVar("T")
    # Bytes, a bytearray, a memoryview or an array; viper takes them all as pointers.
    Buffer = Any

MICROPYTHON = sys.implementation.name == "micropython"
TICKS_MASK = 0x3FFFFFFF

ticks_ms = getattr(time, "ticks_ms", None) or (lambda: time.time_ns() // 1_000_000)


def const(value: "T") -> "T":
    """MicroPython's compiler folds this call away."""
    return value


_loaded: "dict[str, Any]" = {}


def load(name: str) -> "Any":
    """Import a part of this package on first use. Unlike `import`, it allocates only once."""
    if name not in _loaded:
        __import__("lean_mpy." + name)
        _loaded[name] = sys.modules["lean_mpy." + name]
    return _loaded[name]


def unload(*names: str) -> None:
    """Give the heap back the code of parts that have done their one job."""
    for name in names:
        if MICROPYTHON and sys.modules.pop("lean_mpy." + name, None):
            _loaded.pop(name, None)
            package, leaf = ("lean_mpy." + name).rsplit(".", 1)
            delattr(sys.modules[package], leaf)
