"""The LEAN file system for MicroPython: ``os.mount(LeanVfs(sd), "/sd")``."""

import builtins
import gc
import sys

if sys.implementation.name == "micropython":
    if sys.implementation.version[:2] < (1, 22):
        raise ImportError("lean_mpy needs MicroPython 1.22 or later")
    if __path__[0] not in "/.":
        # Rare features load on first use, which may be after a chdir: pin a relative path down.
        import os

        __path__ = os.getcwd().rstrip("/") + "/" + __path__  # type: ignore

from .platform.loading import LoadedCode  # noqa: E402
from .platform.runtime import MICROPYTHON, const  # noqa: E402

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .lean.filesystem import LeanVfs

__version__ = "0.4.0"
__all__ = ("LeanVfs",)


def __getattr__(name: str) -> object:
    """`LeanVfs` loads when it is asked for, so that `lean_mpy.ring` can do without it."""
    global LeanVfs
    if name == "LeanVfs":
        if sys.platform == "esp32":
            from .platform.growth import grow_heap_once

            grow_heap_once()
        # What is allocated after a collection fills the holes that garbage left, and so does not
        # lie beyond them. That keeps the rest of a board's heap in one piece.
        gc.collect()
        with LoadedCode(borrowed=False):
            from .lean.filesystem import LeanVfs
        if MICROPYTHON and hasattr(builtins, "LeanVfs"):
            builtins.LeanVfs = LeanVfs  # type: ignore
        gc.collect()
        return LeanVfs
    if MICROPYTHON and "a" <= name[:1] <= "z":  # `from lean_mpy import flags` asks here too.
        return __import__(__name__ + "." + name, None, None, ("",))
    raise AttributeError(name)


if MICROPYTHON:
    if sys.implementation.version[:2] < (1, 26):

        class _Deferred:
            """Before 1.26, `import *` never asks `__getattr__`, and a program finds this."""

            def __call__(self, *args: object, **options: object) -> object:
                return __getattr__("LeanVfs")(*args, **options)  # type: ignore

            def mkfs(self, *args: object, **options: object) -> None:
                __getattr__("LeanVfs").mkfs(*args, **options)  # type: ignore

        builtins.LeanVfs = _Deferred()  # type: ignore
        del _Deferred
