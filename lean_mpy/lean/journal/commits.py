"""A commit: a header and the dirty sectors, written in one command to each slot in turn.

One sector that is mostly zeros, as a file's inode is, may be *folded* into the header instead.
docs/journal-format.md has the whole layout.
"""

from builtins import len  # As a global, it is found five times faster.
from struct import pack_into, unpack_from

from ...errors import EIO, error
from ...layout.journal import (
    BINDING,
    BINDING_AT,
    COMMIT_MAGIC,
    COMMIT_MAGIC_AT,
    COUNTS,
    COUNTS_AT,
    FILL,
    FILL_AT,
    FOLDED,
    FOLDED_BYTES,
    GENERATION,
    HALF_SEQUENCE,
    HEADER_END,
    HOMES,
    MOST_FILLED,
    MOST_HOMES,
    OLD_COMMIT_MAGIC,
    SEQUENCE_MASK,
    WORK,
)
from ...platform.kernels import copy, digest, zero
from ...platform.runtime import const
from ...storage.device import READ_TRIES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.cache import Cache
    from ...storage.disk import Disk

_MAX_WORK = const(28)  # A node in the table has at most one item, and under 28 nodes have any.
_MAX_WORK_IF_FOLDED = (FOLDED - WORK) // 8
_MAX_OLD_WORK = const(40)  # In format 1.

# A work item is twice a block number, plus what to do with the inode there.
FREE = const(0)
TRIM = const(1)


class Journal:
    """Writes commits. The header stays in the cache's pool from one to the next."""

    def __init__(self, cache: "Cache") -> None:
        self.cache = cache
        self.header = cache.commit_views[0]
        zero(self.header, 0, cache.size)
        copy(self.header, COMMIT_MAGIC_AT, COMMIT_MAGIC, 0, 4)
        self.first = 0  # The sector of slot 0, if there is a journal to write to.
        self.stride = 0  # From there to slot 1.
        self.capacity = 0
        self.sequence = 0
        self.work: list[int] = []

    def bind(self, uuid: bytes, before: int, after: int) -> None:
        """Name the superblocks under which the coming commits are valid."""
        pack_into(BINDING, self.header, BINDING_AT, uuid, before, after)

    def add(self, block: int, job: int) -> None:
        if 2 * block + job not in self.work:
            self.work.append(2 * block + job)

    def lists(self, block: int, job: int) -> bool:
        return 2 * block + job in self.work

    def write(self) -> None:
        if len(self.work) > _MAX_WORK:
            raise error(EIO, "too much unfinished work for one commit")
        cache = self.cache
        header = self.header
        folded = len(self.work) <= _MAX_WORK_IF_FOLDED
        folded = folded and cache.put_short_last(FOLDED_BYTES)
        whole = cache.dirty - folded
        if folded:
            copy(header, FOLDED, cache.views[whole], 0, FOLDED_BYTES)
        # Until the card has it, the next try must go to the same slot.
        sequence = (self.sequence + 1) & SEQUENCE_MASK
        pack_into(COUNTS, header, COUNTS_AT, sequence, whole, folded, len(self.work))
        for i in range(cache.dirty):
            pack_into("<Q", header, HOMES + 8 * i, cache.sectors[i])
        for i in range(len(self.work)):
            pack_into("<Q", header, WORK + 8 * i, self.work[i])
        commit = cache.commit_views[whole]
        zero(header, 0, 4)
        digest(header, commit, 4, len(commit))
        disk, place = cache.disk, self.first + (sequence & 1) * self.stride
        disk.sync()  # What this commit points to, or no longer holds, must be home first.
        disk.write(place, commit)
        disk.sync()
        cache.torn = True
        copy(disk.last_digest, 0, header, 0, 4)
        disk.last_commit, self.sequence, cache.torn = place, sequence, False


class Commit:
    """One that was found on the card, with its header at sector `first`."""

    def __init__(self, first: int, header: bytearray) -> None:
        self.first = first
        self.header = bytes(header[:HEADER_END])
        self.sequence, self.whole, folded, items = unpack_from(COUNTS, header, COUNTS_AT)
        count = self.whole + min(folded, 1)
        self.uuid, self.before, self.after = unpack_from(BINDING, header, BINDING_AT)
        self.homes = unpack_from("<%dQ" % min(count, MOST_HOMES), header, HOMES)
        self.work = list(unpack_from("<%dQ" % min(items, _MAX_OLD_WORK), header, WORK))
        self.is_current = self.header.startswith(COMMIT_MAGIC, COMMIT_MAGIC_AT)
        count, first, self.byte = unpack_from(FILL, header, FILL_AT)
        count = min(count, MOST_FILLED) if self.is_current else 0
        self.filled = [first + i for i in range(count)]  # Sectors that hold `byte` throughout.
        # The digest after the header, and after each sector.
        self.digests = [bytearray(4)]
        digest(self.digests[0], header, 4, len(header))

    def follows(self, other: "Commit") -> bool:
        return not (self.sequence - other.sequence) & HALF_SEQUENCE

    def read_sector(self, disk: "Disk", index: int) -> "bytearray | None":
        """Read one into the disk's spare buffer, and return the digest up to its end."""
        total = bytearray(self.digests[index])
        if index == self.whole:  # The header's digest has covered it.
            disk.spare[:] = self._unfold(disk)
        elif disk.read_if_sound(self.first + 1 + index, disk.spare):
            digest(total, disk.spare, 0, disk.sector_size)
        else:
            return None
        return total

    def sources(self, disk: "Disk") -> "dict[int, int | bytes]":
        """For the cache's `pending`."""
        sources = {
            home: self._unfold(disk) if index == self.whole else self.first + 1 + index
            for index, home in enumerate(self.homes)
        }
        content = bytes((self.byte,)) * (disk.sector_size if self.filled else 0)
        for home in self.filled:
            sources[home] = content
        return sources

    def _unfold(self, disk: "Disk") -> bytes:
        return self.header[FOLDED:GENERATION] + bytes(disk.sector_size - FOLDED_BYTES)


def read_commit(disk: "Disk", first: int, uuid: bytes) -> "Commit | None":
    """Return the commit at a sector if it is whole. One bad read does not condemn it."""
    for _ in range(READ_TRIES):
        if first >= disk.sectors or not disk.read_if_sound(first, disk.spare):
            return None
        commit = Commit(first, disk.spare)
        if commit.uuid != uuid:
            continue
        if not (commit.is_current or commit.header.startswith(OLD_COMMIT_MAGIC, COMMIT_MAGIC_AT)):
            continue
        if first + commit.whole >= disk.sectors:
            continue
        for index in range(len(commit.homes)):
            total = commit.read_sector(disk, index)
            if not total:
                return None
            commit.digests.append(total)
        if commit.digests[-1] == commit.header[:4]:
            return commit
    return None
