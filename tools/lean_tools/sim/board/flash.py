"""The board's own flash: littlefs, as on a board, in an image file on the host.

The host also runs `upload` and `show` by themselves, to reach the files in it.
"""

import json
import sys

import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_BLOCK = 4096
_PAGE = 256
_IOCTL_COUNT = 4
_IOCTL_SIZE = 5


class _Chip:
    def __init__(self, path: str, on_write: "Callable[[int, Any], None] | None") -> None:
        self._file = open(path, "r+b")
        self._blocks = self._file.seek(0, 2) // _BLOCK
        self._on_write = on_write

    def readblocks(self, block: int, buf: "Any", offset: int = 0) -> None:
        self._file.seek(block * _BLOCK + offset)
        self._file.readinto(buf)

    def writeblocks(self, block: int, buf: "Any", offset: int = 0) -> None:
        if self._on_write:
            self._on_write(block * _BLOCK + offset, buf)
        self._file.seek(block * _BLOCK + offset)
        self._file.write(buf)

    def ioctl(self, op: int, arg: int) -> int:
        """littlefs assumes nothing of an erased block, so erasing does nothing."""
        return {_IOCTL_COUNT: self._blocks, _IOCTL_SIZE: _BLOCK}.get(op, 0)


def load(path: str, on_write: "Callable[[int, Any], None] | None" = None) -> "Any":
    chip: Any = _Chip(path, on_write)
    return vfs.VfsLfs2(chip, progsize=_PAGE, mtime=False)


def upload(path: str, order: str) -> None:
    """`order` is a JSON file. An item with no source is a folder."""
    with open(order) as file:
        blank, stale, items = json.load(file)
    if blank:
        chip: Any = _Chip(path, None)
        vfs.VfsLfs2.mkfs(chip, progsize=_PAGE)
    fs = load(path)
    for name in stale:
        if _exists(fs, name):
            fs.remove(name)
    for name, source in items:
        if source:
            with open(source, "rb") as file, fs.open(name, "wb") as copy:
                copy.write(file.read())
        elif not _exists(fs, name):
            fs.mkdir(name)


def _exists(fs: "Any", name: str) -> bool:
    try:
        fs.stat(name)
    except OSError:
        return False
    return True


def show(path: str, name: str) -> None:
    """Print the file in hex, or "missing"."""
    fs = load(path)
    sys.stdout.write(fs.open(name, "rb").read().hex() if _exists(fs, name) else "missing")
