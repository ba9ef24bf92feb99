"""`VfsFat`, and how `os.mount` chooses it for a bare card."""

import vfs

from .. import plan
from ..hardware import halt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class VfsFat:
    """The firmware's own, in a class that a sweep can extend."""

    def __init__(self, bdev: "Any") -> None:
        if plan.may_become_fat:
            halt("fat")
        self._fs: Any = vfs.VfsFat(bdev)

    @staticmethod
    def mkfs(bdev: "Any") -> None:
        vfs.VfsFat.mkfs(bdev)

    def open(self, path: str, mode: str = "r") -> "Any":
        return self._fs.open(path, mode)

    def remove(self, path: str) -> None:
        self._fs.remove(path)

    def rename(self, old: str, new: str) -> None:
        self._fs.rename(old, new)

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._fs, name)


def has_littlefs(bdev: "Any") -> bool:
    """As `os.mount` finds out, for a device that can read part of a block."""
    start = bytearray(8)
    try:
        bdev.readblocks(0, start, 8)
    except TypeError:
        return False
    return start == b"littlefs"
