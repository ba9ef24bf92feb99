"""ext2's links, owners, times and label. Extended attributes can be read, but not changed."""

from struct import unpack_from

from ..errors import EINVAL, ENODATA, error
from ..platform.runtime import const
from ..volume.metadata import Metadata
from . import namespace
from .inode import ACCESSED, ATTRIBUTE_BLOCK, CHANGED, GROUP, MODE, MODIFIED, OLD_SIZE, OWNER

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..volume.place import Place
    from .inode import Inode
    from .volume import Ext2Volume

_MAGIC = const(b"\0\0\x02\xea")
_BLOCK_HEADER = const(32)
_RECORD = const("<BBHII4x")  # Bytes of name, prefix, the value's offset, its inode, its size.
_RECORD_SIZE = const(16)
_PREFIXES = {
    1: b"user.",
    2: b"system.posix_acl_access",
    3: b"system.posix_acl_default",
    4: b"trusted.",
    6: b"security.",
    7: b"system.",
}


def check_label(label: bytes) -> bytes:
    if len(label) > 16 or b"\0" in label:
        raise error(EINVAL, "an ext2 label holds at most 16 bytes of UTF-8, and no NUL")
    return label


def _records(node: "Inode", raw: bytes, at: int) -> "Iterator[tuple[bytes, bytes]]":
    while any(raw[at : at + 4]):
        used, prefix, start, inode, size = unpack_from(
            _RECORD, raw[at : at + _RECORD_SIZE] + bytes(16)
        )
        at += _RECORD_SIZE
        if inode or max(at + used, start + size) > len(raw):
            raise node.blocks.damage("attribute", node.home)
        yield _PREFIXES.get(prefix, b"") + raw[at : at + used], raw[start : start + size]
        at += used + 3 & ~3


def _attributes(node: "Inode") -> "Iterator[tuple[bytes, bytes]]":
    blocks = node.blocks
    size = node.volume.groups.inode_size
    if size > OLD_SIZE:
        start = OLD_SIZE + node.get("<H", OLD_SIZE)
        raw = blocks.fetch(node.home, node.at + start, size - start)
        if raw.startswith(_MAGIC):
            yield from _records(node, raw[len(_MAGIC) :], 0)
    if block := node.get("<I", ATTRIBUTE_BLOCK):
        raw = b"" if node.volume.groups.owns(block) else blocks.fetch(block, 0, blocks.size)
        if not raw.startswith(_MAGIC):
            raise blocks.damage("attribute", block)
        yield from _records(node, raw, _BLOCK_HEADER)


def _file(place: "Place") -> "Inode":
    return place.existing()  # type: ignore


class Ext2Metadata(Metadata):
    def __init__(self, volume: "Ext2Volume") -> None:
        self.volume = volume

    def _changed(self, place: "Place") -> "Inode":
        node = _file(place)
        self.volume.start_writing()
        self.volume.sync()
        node.set_time(CHANGED, self.volume.clock.now())
        return node

    def link(self, source: "Place", target: "Place") -> None:
        self.volume.start_writing()
        namespace.link(self.volume.node(target.trail[-1].number), target.names[-1], _file(source))

    def chmod(self, place: "Place", mode: int) -> None:
        node = self._changed(place)
        node.set("<H", MODE, node.get("<H", MODE) & 0xF000 | mode)

    def chown(self, place: "Place", owner: int, group: int) -> None:
        node = self._changed(place)
        for field, value in ((OWNER, owner), (GROUP, group)):
            if value >= 0:
                node.set("<H", field[0], value & 0xFFFF)
                node.set("<H", field[1], value >> 16)

    def utime(self, place: "Place", accessed: int, modified: int) -> None:
        node = self._changed(place)
        node.set_time(ACCESSED, accessed)
        node.set_time(MODIFIED, modified)

    def listxattr(self, place: "Place") -> "list[bytes]":
        return [name for name, _ in _attributes(_file(place))]

    def getxattr(self, place: "Place", name: bytes) -> bytes:
        for found, value in _attributes(_file(place)):
            if found == name:
                return value
        raise error(ENODATA)

    def getlabel(self) -> bytes:
        return self.volume.superblock["label"].split(b"\0")[0]

    def setlabel(self, label: bytes) -> None:
        check_label(label)
        self.volume.start_writing()
        self.volume.superblock["label"] = label
