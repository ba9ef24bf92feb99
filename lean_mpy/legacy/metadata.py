"""The older versions' side of extras.Extras: the calls that only read."""

from ..errors import ENODATA, error
from ..lean.files import xattr
from ..lean.names import trash
from ..platform.runtime import const
from .inode import INODE_SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

_FLAGS = const(0x7F << 12)
_VALUE_MASK = const(0xFFFFFF)


def getlabel(place: "Any") -> bytes:
    return place.volume.label


def listtrash(place: "Any") -> "list[tuple[bytes, int, int]]":
    """Version 0.8 brought in undelete."""
    return trash.listtrash(place) if place.volume.version > 7 else []


def getflags(place: "Any") -> int:
    return place.existing().flags & _FLAGS


def _attributes(node: "Any") -> "Iterator[Any]":
    if node.volume.version > 2:
        yield from xattr.parse(node, INODE_SIZE - node.skew, 0, _VALUE_MASK)
    if node.fork:
        fork = node.volume.load(node.fork)
        yield from xattr.parse(fork, 0, fork.size, _VALUE_MASK)


def listxattr(place: "Any") -> "list[bytes]":
    return [record[4] for record in _attributes(place.existing()) if record[4]]


def getxattr(place: "Any", name: bytes) -> bytes:
    for holder, position, _, header, found in _attributes(place.existing()):
        if name and found == name:
            return holder.read_bytes(position + xattr.HEADER_SIZE + len(name), header & _VALUE_MASK)
    raise error(ENODATA)
