"""`os`, with what a board adds."""

import os as _real
import sys as _sys
from collections import namedtuple as _namedtuple
from os import *  # noqa: F403  # type: ignore

from .. import clock as _clock
from ..plan import script as _script
from .vfs import VfsFat, mount  # noqa: F401  # type: ignore

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_Uname = _namedtuple("uname", ("sysname", "nodename", "release", "version", "machine"))

if not _script:  # These would reach the host's files.
    del system, VfsPosix  # noqa: F821  # type: ignore


def _polling(look: "Callable[..., Any]") -> "Callable[..., Any]":
    """A program may wait by looking for a file, or for room."""

    def call(*path: str) -> "Any":
        _clock.poll()
        return look(*path)

    return call


listdir, stat, statvfs = map(_polling, (_real.listdir, _real.stat, _real.statvfs))


def uname() -> "tuple[str, ...]":
    release = "%d.%d.%d" % tuple(_sys.implementation.version[:3])
    return _Uname("simulated", "simulated", release, _sys.version, "Simulated board")


def sync() -> None:
    """On a board this reaches FAT volumes only, so it flushes no file on a LEAN card."""


def dupterm(stream: object = None, index: int = 0) -> None:
    pass
