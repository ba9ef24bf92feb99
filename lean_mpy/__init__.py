"""The LEAN file system for MicroPython: ``os.mount(LeanVfs(sd), "/sd")``."""

import sys

if sys.implementation.name == "micropython":
    if sys.implementation.version[:2] < (1, 22):
        raise ImportError("lean_mpy needs MicroPython 1.22 or later")
    if __path__[0] not in "/.":
        # Rare features load on first use, which may be after a chdir: pin a relative path down.
        import os

        __path__ = os.getcwd().rstrip("/") + "/" + __path__  # type: ignore

from .platform.runtime import COMPILING_BYTES, collect_every

_threshold = collect_every(COMPILING_BYTES)

from .lean.filesystem import LeanVfs  # noqa: E402

collect_every(_threshold)

__version__ = "0.2.0"
__all__ = ("LeanVfs",)
