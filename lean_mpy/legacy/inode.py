"""Inodes and extents of the older versions."""

from struct import unpack_from

from ..layout.inode import (
    ACCESSED,
    ATTRIBUTES,
    EXTENT_COUNT,
    FILE,
    FIRST_TABLE,
    FORK,
    INLINE_ATTRIBUTES,
    INODE_EXTENTS,
    KIND_FORK,
    KIND_SHIFT,
    LINKS,
    TABLE_EXTENTS,
    TABLE_OWNER,
)
from ..platform.runtime import const
from ..volume.node import Node

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..lean.seals import SealedBlocks
    from ..volume.node import Details
    from . import LegacyVolume

    # Its owner, own block and previous; the next; and its extents.
    Table = tuple[tuple[int, ...], int, list[tuple[int, int]]]

HIDDEN = const(1 << 12)
INODE_SIZE = const(176)
_SLOTS = const(6)

_V2_LENGTH = const(8)
_V2_FIELDS = const("<IQqqq56xII4xIII")  # Links, size, 3 times, extents, first table, flags, ids.
_V2_FIELDS_AT = const(12)
_V2_EXTENTS = const(48)
_V2_SLOTS = const(7)
_V2_SIZE = const(128)
_V2_TABLE = const("<IIIII")  # Owner, itself, previous, next, extents.
_V2_TABLE_AT = const(12)
_V2_TABLE_EXTENTS = const(32)
_UNKNOWN_TIME = -(1 << 63)


class Inode(Node):
    """Versions 0.6 to 0.8: as 1.0, but with six extents in a shorter inode."""

    blocks: "SealedBlocks"
    volume: "LegacyVolume"

    def __init__(self, volume: "LegacyVolume", number: int) -> None:
        super().__init__(volume, number)
        self.fork = 0
        self._read_inode()
        self.kind = self.flags >> KIND_SHIFT
        if not FILE <= self.kind <= KIND_FORK or self.size > self.blocks.count << self.blocks.shift:
            raise self.blocks.damage("inode", number)
        self._rewind()

    def _sealed(self, block: int, length: int, magic: bytes) -> bytes:
        if not self.blocks.is_sealed(block, length, magic):
            raise self.blocks.damage("inode" if magic == b"NODE" else "indirect block", block)
        return self.blocks.fetch(block, 0, length)

    def _read_inode(self) -> None:
        raw = self._sealed(self.number, INODE_SIZE, b"NODE")
        self.flags, self.size = unpack_from("<IQ", raw, ATTRIBUTES)
        accessed, changed, modified = unpack_from("<qqq", raw, ACCESSED)
        self.details = unpack_from("<III", raw, LINKS) + (accessed, modified, changed)
        self.fork = unpack_from("<Q", raw, FORK)[0]
        self.skew = self.blocks.size if self.flags & INLINE_ATTRIBUTES else INODE_SIZE
        self.direct = _columns(raw, INODE_EXTENTS, _SLOTS, raw[EXTENT_COUNT])
        self.first_table = unpack_from("<Q", raw, FIRST_TABLE)[0]

    def _read_table(self, raw: bytes) -> "Table":
        owner, own, previous, following, used = unpack_from("<QQQQH", raw, TABLE_OWNER)
        slots = (len(raw) - TABLE_EXTENTS) // 12
        used = used if slots > 0xFF else used & 0xFF
        return (owner, own, previous), following, _columns(raw, TABLE_EXTENTS, slots, used)

    def _rewind(self) -> None:
        self.runs, self.runs_index, self.table, self.following = self.direct, 0, 0, self.first_table

    def locate(self, index: int) -> None:
        self.run_count = 0
        if index < self.runs_index:
            self._rewind()
        while True:
            self.run_index = self.runs_index
            for start, count in self.runs:
                if not 0 < start < start + count <= self.blocks.count:
                    raise self.blocks.damage("extent", start)
                if index < self.run_index + count:
                    self.run_start, self.run_count = start, count
                    return
                self.run_index += count
            block = self.following
            links, following, runs = self._read_table(
                self._sealed(block, self.blocks.size, b"INDX")
            )
            if links != (self.number, block, self.table):  # So the chain cannot loop.
                raise self.blocks.damage("indirect block", block)
            self.runs, self.runs_index, self.table, self.following = (
                runs,
                self.run_index,
                block,
                following,
            )

    def stat(self) -> "Details":
        return (self.flags & 0o7777,) + self.details  # type: ignore

    def identity(self) -> bytes:
        return b""  # Nothing is ever deleted.


def _columns(raw: bytes, at: int, slots: int, used: int) -> "list[tuple[int, int]]":
    used = min(used, slots)
    return list(
        zip(unpack_from("<%dQ" % used, raw, at), unpack_from("<%dI" % used, raw, at + 8 * slots))
    )


def _pairs(raw: bytes, at: int, used: int) -> "list[tuple[int, int]]":
    return [unpack_from("<II", raw, at + 8 * i) for i in range(min(used, (len(raw) - at) // 8))]


class InodeV2(Inode):
    """Version 0.2: addresses of 32 bits, and times in milliseconds."""

    def _read_inode(self) -> None:
        length = self.blocks.get(self.number, _V2_LENGTH) if self.number < self.blocks.count else 0
        if length & 3 or not _V2_SIZE <= length <= self.blocks.size:
            raise self.blocks.damage("inode", self.number)
        raw = self._sealed(self.number, length, b"NODE")
        fields = unpack_from(_V2_FIELDS, raw, _V2_FIELDS_AT)
        links, self.size, accessed, changed, modified, used, self.first_table, self.flags = fields[
            :8
        ]
        times = tuple(0 if t == _UNKNOWN_TIME else t * 1000 for t in (accessed, modified, changed))
        self.details = (links,) + fields[8:] + times
        self.skew = length
        self.direct = _pairs(raw, _V2_EXTENTS, min(used, _V2_SLOTS))

    def _read_table(self, raw: bytes) -> "Table":
        fields = unpack_from(_V2_TABLE, raw, _V2_TABLE_AT)
        return fields[:3], fields[3], _pairs(raw, _V2_TABLE_EXTENTS, fields[4])
