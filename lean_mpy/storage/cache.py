"""The sector cache: one fixed pool that is also the write-behind and the commit buffer.

A dirty sector is *loose* if writing it home can harm neither of the journal's two commits,
because it holds nothing committed or because both hold a copy of it. Any other dirty sector is
*pinned*. So each commit, with the sectors at home, is a whole volume even if the other is lost.

Changes are made in steps, each of which leaves the volume consistent. `begin` opens a step, and
is the only place where the cache commits of its own accord. One slot is always kept clean, so
that reading never has to write. A view that the cache returns is valid until the next call.
"""

from builtins import len, min  # As globals, these are found five times faster.

from ..layout.journal import BOTH_COMMITS, MAX_BYTES, MAX_COMMITS
from ..platform.kernels import zero
from ..platform.runtime import const
from .slots import CLEAN, FINISHED, HOT, NONE, Slots

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ..platform.protocols import Buffer, Bytes
    from .disk import Disk

    class Journal(Protocol):
        def write(self) -> None:
            """Make a commit of the sectors lined up, in any order, and wait for it."""


COMMIT_SECTORS = const(15)
STEP_SECTORS = const(6)  # The most that one step pins.

# What a sector holds when it is handed out for a change.
STORED = const(0)
FRESH = const(1)  # Zeros: the caller knows that it holds nothing committed.
REPLACED = const(2)  # Anything: the caller is about to write all of it.

_ANY_FINISHED = bytes((FINISHED,))


class Cache(Slots):
    def __init__(self, disk: "Disk", pool: bytearray, slots: int) -> None:
        super().__init__(disk, pool, slots)
        self.journal: Journal | None = None
        self.limit = min(slots - 2, COMMIT_SECTORS)  # Of pinned sectors, and of a commit.
        self.margin = 0  # Sectors that any step may pin beyond those it asks for.
        whole, size = memoryview(pool), self.size
        self.runs = [whole[size : (i + 1) * size] for i in range(self.limit + 1)]
        self.commit_views = [whole[: (i + 1) * size] for i in range(self.limit + 1)]
        self.spool = self.runs[0]  # The slots last lent.
        self.changed = False  # Since the last commit.
        self.commits = self.drained_at = 0
        # Bytes that files have gained: in all since the last `drain`, and up to each commit.
        self.bytes_at_stake = self.in_newer = self.in_older = 0
        # For each home in a commit not yet replayed: where its content is, or that content.
        self.pending: dict[int, int | bytes] = {}

    def read(self, sector: int, ahead: int = 1) -> memoryview:
        """On a miss, fetch up to `ahead` sectors in one command. It ends every deep call chain."""
        if sector not in self.slots:
            self.disk.check_identity()
            self.disk.sync()  # Or a bad sector could not be told from a write that failed.
            ahead = ahead > 1 and self._prepare_run(sector, ahead)
            # A bad sector in a run may be one that nobody has asked for.
            if ahead and self.disk.read(sector, self.runs[ahead], True):
                self._assign_front(sector, ahead)
            else:
                slot = self._free_slot()
                source = self.pending.get(sector, sector)
                if isinstance(source, int):
                    self.disk.read(source, self.views[slot])
                else:
                    self.views[slot][:] = source
                self._assign(slot, sector)
        slot = self.slots[sector]
        self.stamp = self.stamps[slot] = self.stamp + 1
        return self.views[slot]

    def _prepare_run(self, first: int, ahead: int) -> int:
        """Return how many sectors to read into the first slots, or 0 if no more than one."""
        ahead = min(ahead, (len(self.sectors) - self.dirty) >> 1, self.limit)
        count = 0
        while count < ahead and first + count not in self.slots:
            if first + count in self.pending:
                break
            count += 1
        if count < 2:
            return 0
        self._clear_front(count)
        return count

    def begin(self, sectors: int) -> None:
        """Open a step that pins at most this many sectors."""
        while self.pinned and self.pinned + sectors + self.margin > self.limit:
            self.changed = True
            self.commit()

    def change(self, sector: int, content: int = STORED) -> memoryview:
        """Return a sector for writing."""
        slot = self.slots.get(sector, NONE)
        if slot == NONE or not self.carry[slot]:
            if self.dirty >= len(self.sectors) - 1:
                self._write_run(self._next_loose(), FINISHED)
            if slot == NONE:
                if content == STORED:
                    self.read(sector)
                else:
                    self._assign(self._free_slot(), sector)
                    if content == REPLACED:  # The caller may be interrupted before it has.
                        zero(self.views[self.slots[sector]], 0, self.size)
            slot = self.slots[sector]
            self.waits[slot] = BOTH_COMMITS
            self.pinned += 1
            self.dirty += 1
        if content == FRESH:
            self._unpin(slot)
            zero(self.views[slot], 0, self.size)
        self.carry[slot] = HOT
        self.stamp = self.stamps[slot] = self.stamp + 1
        self.changed = True
        return self.views[slot]

    def read_direct(self, first: int, buf: "Buffer") -> bool:
        """Read whole sectors past the cache. False if they must be read one by one."""
        if self.pending:
            return False
        self.disk.check_identity()
        self.disk.sync()
        if not self.disk.read(first, buf, True):
            return False
        if self.dirty:
            self._overlay(first, buf)
        return True

    def write_direct(self, first: int, buf: "Bytes") -> None:
        self.changed = True
        self.disk.check_identity()
        self.disk.write(first, buf)
        end = first + len(buf) // self.size
        for sector in self.sectors:
            if first <= sector < end:
                self.discard(sector)

    def lend(self, most: int) -> None:
        """Make `spool` a run of empty slots. Any call but `write_direct` or `adopt` ends it."""
        while (slot := self._next_loose()) != NONE:
            if self.carry[slot] != FINISHED and 2 * self.dirty <= len(self.sectors):
                break
            self._write_run(slot, self.carry[slot])
        most = min(most, self.limit, len(self.sectors) - self.dirty - 1)
        self._clear_front(most)
        self.spool = self.runs[most]

    def adopt(self, first: int, count: int) -> int:
        """Keep the spool's first `count` bytes, as fresh sectors. Returns how many they make."""
        sectors = -(-count // self.size)
        while count & 3:
            self.spool[count] = 0
            count += 1
        zero(self.spool, count, sectors * self.size)
        for slot in range(sectors):
            self.discard(first + slot)
            self._assign(slot, first + slot)
            self.carry[slot] = FINISHED
        self.carry[sectors - 1] = HOT
        self.dirty += sectors
        self.changed = True
        return sectors

    def commit(self) -> None:
        """Make every finished step durable."""
        if self.journal is None:
            self._write_all()
            self.commits += 1
        elif self.changed:
            while self.dirty > self.limit or _ANY_FINISHED in self.carry:
                slot = self._next_loose()
                if slot == NONE or (self.carry[slot] != FINISHED and self.dirty <= self.limit):
                    break
                self._write_run(slot)
            self.disk.check_identity()
            self._line_up()
            self.journal.write()
            self._age()
            self.commits += 1
            self.in_older, self.in_newer = self.in_newer, self.bytes_at_stake
            self.changed = False

    def is_overdue(self) -> bool:
        """Whether so much depends on the journal alone that it is time to `drain`."""
        return self.bytes_at_stake >= MAX_BYTES or self.commits - self.drained_at >= MAX_COMMITS

    def drain(self) -> None:
        """Commit, and leave every sector at home."""
        if self.journal is not None:
            self.commit()
            # Many bytes must be in both commits too, or the older would hide them.
            if self.pinned or self.in_newer - self.in_older >= MAX_BYTES:
                self.changed = True
                self.commit()
        self._write_all()
        self.drained_at = self.commits
        self.bytes_at_stake = self.in_newer = self.in_older = 0

    def write_home(self, sector: int) -> None:
        """Write one sector alone, and wait for it."""
        self.disk.write(sector, self.read(sector))
        self.disk.sync()
        self._clean(self.slots[sector])

    def _write_all(self) -> None:
        """Loose sectors first: with no journal, pinned ones may point to them."""
        for _ in range(2):
            while self.dirty > self.pinned:
                self._write_run(self._next_loose())
            self.disk.sync()
            for slot in range(len(self.waits) if self.pinned else 0):
                self._unpin(slot)
        self.changed = False

    def _write_run(self, slot: int, carry: int = HOT) -> None:
        """Write a loose sector home, in one command with loose neighbours up to this `carry`."""
        if slot == NONE:
            return
        self.disk.check_identity()
        first = self.sectors[slot]
        count = 1
        while count < self.limit and self._is_loose(first - 1, carry):
            first -= 1
            count += 1
        while count < self.limit and self._is_loose(first + count, carry):
            count += 1
        if count == 1:
            self.disk.write(first, self.views[slot])
        else:
            for slot in range(count):
                if self.sectors[slot] != first + slot:
                    self._swap(slot, self.slots[first + slot])
            self.disk.write(first, self.runs[count])
            # A stream reuses these slots in order, so that its next run needs no swapping.
            slot = self.hand = 0
        for written in range(slot, slot + count):
            if self.carry[written] == FINISHED:
                self.stamps[written] = 0
            self.carry[written] = CLEAN
        self.dirty -= count


def make_cache(
    disk: "Disk", buffer_size: int, old: "Cache | None" = None, extra: int = 0, margin: int = 0
) -> Cache:
    """`extra` bytes of the buffer are not for sectors. An `old` cache gives up its pool.

    That is how a volume starts again after a fault on a heap too fragmented for a second one.
    """
    size = disk.sector_size
    # Two sectors go to the header and to the disk's spare, and two slots cannot be pinned.
    slots = max((buffer_size - extra) // size - 2, STEP_SECTORS + margin + 2)
    length = (slots + 1) * size + extra
    cache = Cache(
        disk, old.pool if old is not None and len(old.pool) == length else bytearray(length), slots
    )
    cache.margin = margin
    return cache
