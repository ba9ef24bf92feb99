"""Finding the journal and its newest commit, and showing or replaying that commit."""

from struct import pack_into, unpack_from

from ...errors import EINVAL, error
from ...platform.kernels import digest
from ...platform.runtime import const
from ...storage.cache import COMMIT_SECTORS
from ...storage.partition import read_if_sound
from ..files.extents import INODE_EXTENTS, INODE_SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ...storage.blocks import Blocks
    from ...storage.disk import Disk
    from .commits import Journal

# The journal file's first bytes: signature, version, sector size, sectors that a commit may hold.
DESCRIPTOR = const("<16sHHH")
SIGNATURE = const(b"lean-mpy journal")
VERSION = const(1)

# Digest, magic, sequence number, sectors, work items, UUID, the superblock's checksum before
# and after, the allocator's record, homes, work.
_HEADER = const("<I4sIHH16sII32s120s320s")
_MAGIC = const(b"LMJ1")
_MAGIC_AT = const(4)
_IDENTITY_AT = const(16)
_HALF_SEQUENCE = const(0x800000)


def bind(journal: "Journal", uuid: bytes, before: int, after: int) -> None:
    """Name the superblocks under which the coming commits are valid."""
    pack_into("4s", journal.head, _MAGIC_AT, _MAGIC)
    pack_into("<16sII", journal.head, _IDENTITY_AT, uuid, before, after)


def locate(blocks: "Blocks", number: int, journal: "Journal", dirty: bool) -> int:
    """If the journal file is ours, point `journal` at it and return its length in blocks."""
    if not 0 < number < blocks.count:
        return 0
    try:
        view = blocks.read(number)
    except OSError:
        if read_if_sound(journal.disk, blocks.sector(number, 0), bytearray(blocks.sector_size)):
            raise
        return 0  # As if it were destroyed: the files can still be read, and the checker run.
    signature, version, sector_size, capacity = unpack_from(
        DESCRIPTOR, view, blocks.at + INODE_SIZE
    )
    if signature != SIGNATURE or not blocks.is_sealed(number, INODE_SIZE, b"NODE"):
        return 0
    if version != VERSION or sector_size != blocks.sector_size:
        if dirty:
            raise error(
                EINVAL,
                "a journal of version %d for %d-byte sectors is pending" % (version, sector_size),
            )
        return 0
    length = file_blocks(blocks, capacity)
    if not 6 <= capacity <= COMMIT_SECTORS or number + length > blocks.count:
        return 0
    if blocks.get64(number, INODE_EXTENTS) != number:
        return 0
    journal.first = blocks.sector(number, 0) + 1
    journal.slot_sectors = capacity + 1
    return length


def file_blocks(blocks: "Blocks", capacity: int) -> int:
    """A sector for the inode, two slots, and a sector for summed.balance_journal."""
    return -(-(2 * capacity + 4) * blocks.sector_size // blocks.size)


class Commit:
    def __init__(self, first: int, header: bytearray) -> None:
        fields = unpack_from(_HEADER, header)
        self.first = first
        self.digest, self.magic, self.sequence, self.count, items, self.uuid = fields[:6]
        self.superblocks = fields[6:8]
        self.record = fields[8]
        self.homes = unpack_from("<15Q", fields[9])[: self.count]
        self.work = list(unpack_from("<40Q", fields[10])[:items])
        self.total = bytearray(4)
        digest(self.total, header, 4, len(header))

    def is_whole(self, disk: "Disk", buf: bytearray) -> bool:
        for i in range(self.count):
            if not read_if_sound(disk, self.first + 1 + i, buf):
                return False
            digest(self.total, buf, 0, len(buf))
        return unpack_from("<I", self.total)[0] == self.digest


def newest_commit(journal: "Journal", uuid: bytes, sectors: int) -> "Commit | None":
    """`sectors` is the size of the volume: a commit that points outside it is forged."""
    disk = journal.disk
    buf = bytearray(disk.sector_size)
    found = []
    for slot in range(2):
        first = journal.first + slot * journal.slot_sectors
        if read_if_sound(disk, first, buf):
            commit = Commit(first, buf)
            if (commit.magic, commit.uuid, commit.sequence & 1) == (_MAGIC, uuid, slot):
                found.append(commit)
    if len(found) == 2 and (found[0].sequence - found[1].sequence) & _HALF_SEQUENCE:
        found.reverse()
    own = range(-1, 2 * journal.slot_sectors)
    for commit in found:
        if commit.count < journal.slot_sectors and commit.is_whole(disk, buf):
            if all(h < sectors and h - journal.first not in own for h in commit.homes):
                return commit
    return None


class Overlay:
    """A block device that reads as if a commit had been replayed."""

    def __init__(self, disk: "Disk", commit: Commit) -> None:
        self.disk = disk
        self.bdev = disk.bdev
        self.copies = {home: commit.first + 1 + i for i, home in enumerate(commit.homes)}

    def readblocks(self, first: int, buf: "Any") -> "Any":
        size = self.disk.sector_size
        start = first - self.disk.first
        count = len(buf) // size
        if not any(start <= home < start + count for home in self.copies):
            return self.bdev.readblocks(first, buf)
        for i in range(count):
            sector = self.disk.first + self.copies.get(start + i, start + i)
            result = self.bdev.readblocks(sector, memoryview(buf)[i * size : (i + 1) * size])
            if result is False or (result and result is not True):
                return result
        return None

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.bdev, name)

    def replay(self, standing: int) -> None:
        """Write the commit home. The sector of the superblock that stands goes last."""
        disk = self.disk
        buf = bytearray(disk.sector_size)
        for home in sorted(self.copies, key=lambda home: home == standing):
            if home == standing:
                disk.sync()
            disk.read(self.copies[home], buf)
            disk.write(home, buf)
        disk.sync()
