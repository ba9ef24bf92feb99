"""A FAT card's image, for the host, which runs each of these by itself."""

import json
import sys

import vfs

from lean_ports.image import ImageDevice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_DIRECTORY = 0x4000
_DEEPEST = 16  # A damaged directory may hold itself.


def make(image: str) -> None:
    device: Any = ImageDevice(image)
    vfs.VfsFat.mkfs(device)
    device.close()


def _read(fs: "Any", path: str, size: int) -> str:
    data = b""
    with fs.open(path, "rb") as file:
        while piece := file.read(65536):  # A damaged entry may claim gigabytes.
            data += piece
    if len(data) != size:
        raise OSError(5)
    return data.hex()


def _walk(fs: "Any", folder: str, found: "dict[str, Any]", damaged: "list[str]") -> None:
    found[folder] = None
    try:
        if folder.count("/") > _DEEPEST:
            raise OSError(5)
        for name, kind, _, size in fs.ilistdir(folder):
            path = folder.rstrip("/") + "/" + name
            if kind == _DIRECTORY:
                _walk(fs, path, found, damaged)
                continue
            try:
                found[path] = _read(fs, path, size)
            except OSError:
                damaged.append(path)
    except (OSError, UnicodeError):
        damaged.append(folder)


def show(image: str) -> None:
    """Print each file in hex and each folder as null, then the paths that cannot be read."""
    device: Any = ImageDevice(image, readonly=True)
    found: dict[str, Any] = {}
    damaged: list[str] = []
    _walk(vfs.VfsFat(device), "/", found, damaged)
    json.dump((found, damaged), sys.stdout)
