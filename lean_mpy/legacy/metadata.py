"""The older versions' label, flags, attributes and undelete list. All are only read."""

from ..errors import ENODATA, error
from ..lean.files import xattr
from ..lean.names.trash import list_trash
from ..platform.runtime import const
from ..volume.metadata import Metadata
from .inode import INODE_SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..lean.files.xattr import Record
    from ..volume.place import Place
    from . import LegacyVolume
    from .inode import Inode

_FLAGS = const(0x7F << 12)
_VALUE_MASK = const(0xFFFFFF)


def _file(place: "Place") -> "Inode":
    return place.existing()  # type: ignore


def _attributes(node: "Inode") -> "Iterator[Record]":
    if node.volume.version > 2:
        yield from xattr.parse(node, INODE_SIZE - node.skew, 0, _VALUE_MASK)
    if node.fork:
        fork = node.volume.load(node.fork)
        yield from xattr.parse(fork, 0, fork.size, _VALUE_MASK)


class LegacyMetadata(Metadata):
    def __init__(self, volume: "LegacyVolume") -> None:
        self.volume = volume

    def getlabel(self) -> bytes:
        return self.volume.label

    def listtrash(self, place: "Place") -> "list[tuple[bytes, int, int]]":
        """Version 0.8 brought in undelete."""
        return list_trash(_file(place)) if self.volume.version > 7 else []

    def getflags(self, place: "Place") -> int:
        return _file(place).flags & _FLAGS

    def listxattr(self, place: "Place") -> "list[bytes]":
        return [record[4] for record in _attributes(_file(place)) if record[4]]

    def getxattr(self, place: "Place", name: bytes) -> bytes:
        for holder, position, _, header, found in _attributes(_file(place)):
            if name and found == name:
                at = position + xattr.HEADER_SIZE + len(name)
                return holder.read_bytes(at, header & _VALUE_MASK)
        raise error(ENODATA)
