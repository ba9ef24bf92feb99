"""The LEAN file system for MicroPython: ``os.mount(LeanVfs(sd), "/sd")``."""

import os
import sys

if sys.implementation.name == "micropython" and __path__[0] not in "/.":
    # Parts load on first use, which may be after a chdir: pin a relative path down now.
    __path__ = os.getcwd().rstrip("/") + "/" + __path__  # type: ignore

from .lean import LeanVfs

__version__ = "0.1.0"
__all__ = ("LeanVfs",)
