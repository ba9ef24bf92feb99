"""Writing a commit: a header and the dirty sectors, in one command. recovery.py reads them."""

from builtins import len  # As globals, these are found five times faster.
from struct import pack_into

from ...errors import EIO, error
from ...platform.kernels import copy, digest, zero
from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.disk import Disk

# The header, after the digest in its first word. docs/journal-format.md has the whole layout.
_COUNTS = const(8)  # Sequence number, sectors, work items.
_RECORD = const(40)  # The allocator's state.
_HOMES = const(72)
_WORK = const(192)
_MAX_WORK = const(40)  # A node in the table has at most one item, and the table under 30 nodes.
_SEQUENCE_MASK = const(0xFFFFFF)

# A work item is twice a block number, plus what to do with the inode there.
FREE = const(0)
TRIM = const(1)


class Journal:
    def __init__(self, disk: "Disk") -> None:
        self.disk = disk
        self.first = self.slot_sectors = self.sequence = 0
        self.freed = False  # Blocks were freed since the last commit, and may not be reused yet.
        self.head = bytearray(_HOMES)
        self.record = memoryview(self.head)[_RECORD:]
        self.work: list[int] = []

    def add(self, item: int) -> None:
        if item not in self.work:
            self.work.append(item)

    def write(self, commit: memoryview, homes: "list[int]") -> None:
        """Fill in the first sector of `commit`, whose others belong at homes[1:]."""
        if len(self.work) > _MAX_WORK:
            raise error(EIO, "too much unfinished work for one commit")
        disk = self.disk
        count = len(commit) // disk.sector_size - 1
        zero(commit, _HOMES, disk.sector_size)
        copy(commit, 0, self.head, 0, _HOMES)
        self.sequence = (self.sequence + 1) & _SEQUENCE_MASK
        pack_into("<IHH", commit, _COUNTS, self.sequence, count, len(self.work))
        for i in range(count):
            pack_into("<Q", commit, _HOMES + 8 * i, homes[i + 1])
        for i in range(len(self.work)):
            pack_into("<Q", commit, _WORK + 8 * i, self.work[i])
        digest(commit, commit, 4, len(commit))
        disk.sync()  # What this commit points to, or no longer holds, must be home first.
        first = self.first + (self.sequence & 1) * self.slot_sectors
        disk.write(first, commit)
        disk.last_commit = first
        copy(disk.last_digest, 0, commit, 0, 4)
        disk.sync()
        self.freed = False
