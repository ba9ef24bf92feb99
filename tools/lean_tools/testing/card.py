"""Looking at the card from the host, as the next boot would find it."""

import errno
import os
import posixpath
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice

_NAMES_SHOWN = 8


@contextmanager
def opened(image: Path) -> Iterator[LeanVfs]:
    with ImageDevice(image, readonly=True) as device:
        yield LeanVfs(device)


def names(fs: LeanVfs, folder: str) -> list[str]:
    return sorted(os.fsdecode(entry[0]) for entry in fs.ilistdir(folder))


def read(fs: LeanVfs, path: str) -> bytes:
    content = fs.open(path, "rb").read()
    assert isinstance(content, bytes)
    return content


def exists(fs: LeanVfs, path: str) -> bool:
    try:
        fs.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def find(fs: LeanVfs, given: str, mount_points: Iterable[str]) -> str:
    """The card's own path for `given`, which may start with a mount point."""
    path = posixpath.join("/", given)
    choices = [path] + [
        path.removeprefix(point) or "/"
        for point in sorted(mount_points)
        if (path + "/").startswith(point + "/")
    ]
    for choice in choices:
        if exists(fs, choice):
            return choice
    folder = choices[-1]
    while not exists(fs, folder + "/."):
        folder = posixpath.dirname(folder)
    found = names(fs, folder)
    listing = ", ".join(found[:_NAMES_SHOWN] + ["..."] * (len(found) > _NAMES_SHOWN))
    reason = f"{folder} holds {listing or 'nothing'}, and this is not on the card"
    raise FileNotFoundError(errno.ENOENT, reason, given)
