"""Looking at the card from the host, as the next boot would find it."""

import errno
import json
import os
import posixpath
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lean_mpy import LeanVfs
from lean_mpy.formatting.identify import describe
from lean_mpy.fsck import Finding, check
from lean_mpy.storage.disk import Disk
from lean_ports.image import ImageDevice

from ..emulation import interpreter

_NAMES_SHOWN = 8


class LeanCard:
    def __init__(self, device: ImageDevice) -> None:
        self._device = device
        self._fs = LeanVfs(device)

    def names(self, folder: str) -> list[str]:
        return sorted(os.fsdecode(entry[0]) for entry in self._fs.ilistdir(folder))

    def read(self, path: str) -> bytes:
        content = self._fs.open(path, "rb").read()
        assert isinstance(content, bytes)
        return content

    def exists(self, path: str) -> bool:
        try:
            self._fs.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True

    def findings(self) -> list[Finding]:
        return check(self._device)


def _with_fat(function: str, image: Path) -> str:
    """MicroPython's own FAT code is the judge of what a board can read."""
    code = f"import sys, lean_tools.sim.board.fat_image as f; f.{function}(sys.argv[1])"
    return interpreter.output("-c", code, image)


class FatCard:
    def __init__(self, image: Path) -> None:
        found, self._damaged = json.loads(_with_fat("show", image), strict=False)
        self._paths: list[str] = list(found)
        self._contents = {self._key(path): in_hex for path, in_hex in found.items()}

    @staticmethod
    def _key(path: str) -> str:
        return posixpath.normpath(path).lower()

    def names(self, folder: str) -> list[str]:
        parts = map(posixpath.split, self._paths)
        return sorted(
            name for above, name in parts if name and self._key(above) == self._key(folder)
        )

    def read(self, path: str) -> bytes:
        in_hex = self._contents[self._key(path)]
        if in_hex is None:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        return bytes.fromhex(in_hex)

    def exists(self, path: str) -> bool:
        return self._key(path) in self._contents

    def findings(self) -> list[Finding]:
        return [
            Finding("unreadable", 0, ascii(p)[1:-1], "FAT cannot read it") for p in self._damaged
        ]


Card = LeanCard | FatCard


def is_fat(image: Path) -> bool:
    with ImageDevice(image, readonly=True) as device:
        found = describe(Disk(device))
    return "FAT" in found and "LEAN" not in found


def make_fat(image: Path) -> None:
    size = image.stat().st_size
    with image.open("wb") as file:
        file.truncate(size)
    _with_fat("make", image)


@contextmanager
def opened(image: Path) -> Iterator[Card]:
    with ImageDevice(image, readonly=True) as device:
        yield FatCard(image) if is_fat(image) else LeanCard(device)


def find(card: Card, given: str, mount_points: Iterable[str]) -> str:
    """The card's own path for `given`, which may start with a mount point."""
    path = posixpath.join("/", given)
    choices = [path] + [
        path.removeprefix(point) or "/"
        for point in sorted(mount_points)
        if (path + "/").startswith(point + "/")
    ]
    for choice in choices:
        if card.exists(choice):
            return choice
    folder = choices[-1]
    while not card.exists(folder + "/."):
        folder = posixpath.dirname(folder)
    found = card.names(folder)
    listing = ", ".join(found[:_NAMES_SHOWN] + ["..."] * (len(found) > _NAMES_SHOWN))
    reason = f"{folder} holds {listing or 'nothing'}, and this is not on the card"
    raise FileNotFoundError(errno.ENOENT, reason, given)
