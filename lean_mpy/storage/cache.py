"""The sector cache: one fixed pool that is also the write-behind and the commit buffer.

A dirty sector is *loose* if writing it home can harm neither of the journal's two commits,
because it holds nothing committed or because both hold a copy of it. Any other dirty sector is
*pinned*. So each commit, with the sectors at home, is a whole volume even if the other is lost.

Changes are made in steps, each of which leaves the volume consistent. `begin` opens a step, and
is the only place where the cache commits of its own accord. One slot is always kept clean, so
that reading never has to write. A view that the cache returns is valid until the next call.
"""

from builtins import len, min  # As globals, these are found five times faster.

from ..errors import EIO, error
from ..platform.kernels import copy, zero
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ..platform.protocols import Buffer, Bytes
    from .disk import Disk

    class Journal(Protocol):
        def seal(self, commit: memoryview, homes: "list[int]") -> int:
            """Finish the header that starts `commit`, and return the sector where it goes."""
            ...


COMMIT_SECTORS = const(15)
STEP_SECTORS = const(6)  # The most that one step pins.

# What a sector holds when it is handed out for a change.
STORED = const(0)
FRESH = const(1)  # Zeros: the caller knows that it holds nothing committed.
REPLACED = const(2)  # Anything: the caller is about to write all of it.

# For how many commits a dirty sector rides along before it goes home. Carrying costs a seventh
# of a write command, and saves one if the sector changes again.
_CLEAN = const(0)
_FINISHED = const(1)
_HOT = const(5)

# The most that may be at stake in the journal alone.
_MAX_COMMITS = const(120)
_MAX_BYTES = const(65536)

_BOTH_COMMITS = const(2)
_NONE = const(-1)
_MAX_STAMP = const(1 << 29)


class _Slicer:
    def __getitem__(self, key: slice) -> slice:
        return key


_ALL = _Slicer()[:]  # Made once: before MicroPython 1.26, every `[:]` allocates.


class Cache:
    """The pool holds a commit's header, then the slots, then whatever else its owner needs."""

    def __init__(self, disk: "Disk", pool: bytearray, slots: int) -> None:
        size = disk.sector_size
        whole = memoryview(pool)
        self.disk = disk
        self.size = size
        self.pool = pool
        self.journal: Journal | None = None
        self.limit = min(slots - 2, COMMIT_SECTORS)  # Of pinned sectors, and of a commit.
        self.margin = 0  # Sectors that any step may pin beyond those it asks for.
        # Slicing allocates, so every view that will be needed is made now.
        self.views = [whole[i * size : (i + 1) * size] for i in range(1, slots + 1)]
        self.runs = [whole[size : (i + 1) * size] for i in range(self.limit + 1)]
        self.commit_views = [whole[: (i + 1) * size] for i in range(self.limit + 1)]
        self.sectors = [_NONE] * slots
        self.slots = {slot: slot for slot in range(slots)}  # The other way round.
        for slot in range(slots):
            del self.slots[slot]  # It has now grown as large as it will ever be.
        self.stamps = [0] * slots  # When each was last used.
        self.carry = bytearray(slots)
        self.waits = bytearray(slots)  # How many more commits a pinned one needs to be loose.
        self.hand = self.stamp = self.dirty = self.pinned = 0
        self.changed = False  # Since the last commit.
        self.loads = self.commits = self.drained_at = 0
        # Bytes that files have gained: in all since the last `drain`, and up to each commit.
        self.bytes_at_stake = self.in_newer = self.in_older = 0
        self.pending: dict[int, int] = {}  # Homes whose content is in a commit not yet replayed.

    def read(self, sector: int, ahead: int = 1) -> memoryview:
        """On a miss, fetch up to `ahead` sectors in one command."""
        if sector not in self.slots:
            self._load(sector, ahead)
        slot = self.slots[sector]
        self.stamp = self.stamps[slot] = self.stamp + 1
        return self.views[slot]

    def begin(self, sectors: int) -> None:
        """Open a step that pins at most this many sectors."""
        while self.pinned and self.pinned + sectors + self.margin > self.limit:
            self.changed = True
            self.commit()

    def change(self, sector: int, content: int = STORED) -> memoryview:
        """Return a sector for writing."""
        slot = self.slots.get(sector, _NONE)
        if slot == _NONE or not self.carry[slot]:
            if self.dirty >= len(self.sectors) - 1:
                self._write_run(self._next_loose(), _FINISHED)
            if sector not in self.slots:
                if content == STORED:
                    self._load(sector, 1)
                else:
                    self._assign(self._free_slot(), sector)
            slot = self.slots[sector]
            self.waits[slot] = _BOTH_COMMITS
            self.pinned += 1
            self.dirty += 1
        if content == FRESH:
            self._unpin(slot)
            zero(self.views[slot], 0, self.size)
        self.carry[slot] = _HOT
        self.stamp = self.stamps[slot] = self.stamp + 1
        self.changed = True
        return self.views[slot]

    def finish(self, sector: int) -> None:
        """Say that no further change to a sector is expected."""
        slot = self.slots.get(sector, _NONE)
        if slot != _NONE and self.carry[slot]:
            self.carry[slot] = _FINISHED

    def dirty_offset(self, sector: int) -> int:
        """Where in the pool a dirty sector lies; 0 if it is not dirty."""
        slot = self.slots.get(sector, _NONE)
        return (slot + 1) * self.size if slot != _NONE and self.carry[slot] else 0

    def loosen(self, sector: int) -> None:
        """With no journal: let a dirty sector go home ahead of the pinned ones."""
        if sector in self.slots:
            self._unpin(self.slots[sector])

    def discard(self, sector: int) -> None:
        """Drop a sector, dirty or not, whose content no longer matters."""
        if sector in self.slots:
            slot = self.slots[sector]
            self._clean(slot)
            self._assign(slot, _NONE)

    def distrust(self) -> None:
        """Something read was wrong, perhaps only on the wire: read everything anew."""
        for slot in range(len(self.sectors)):
            if not self.carry[slot]:
                self._assign(slot, _NONE)

    def read_direct(self, first: int, buf: "Buffer") -> bool:
        """Read whole sectors past the cache. False if they must be read one by one."""
        if self.pending:
            return False
        if self.disk.has_paused():
            self.disk.check_identity(False)
        self.disk.sync()
        try:
            self.disk.read(first, buf)
        except OSError:
            if self.disk.failed:
                raise
            return False
        if self.dirty:
            self._overlay(first, buf)
        return True

    def _overlay(self, first: int, buf: "Buffer") -> None:
        end = first + len(buf) // self.size
        for slot in range(len(self.sectors)):
            if self.carry[slot] and first <= self.sectors[slot] < end:
                copy(buf, (self.sectors[slot] - first) * self.size, self.views[slot], 0, self.size)

    def write_direct(self, first: int, buf: "Bytes") -> None:
        self.changed = True
        if self.disk.has_paused():
            self.disk.check_identity(False)
        self.disk.write(first, buf)
        end = first + len(buf) // self.size
        while first < end:
            if first in self.slots:
                self.discard(first)
            first += 1

    def commit(self) -> None:
        """Make every finished step durable."""
        if self.journal is None:
            self._write_all()
            self.commits += 1
        elif self.changed:
            while (slot := self._next_loose()) != _NONE:
                if self.carry[slot] != _FINISHED and self.dirty <= self.limit:
                    break
                self._write_run(slot)
            if self.disk.has_paused():
                self.disk.check_identity(False)
            self._line_up()
            commit = self.commit_views[self.dirty]
            first = self.journal.seal(commit, self.sectors)
            self.disk.sync()  # What this commit points to, or no longer holds, must be home first.
            self.disk.write(first, commit)
            self.disk.sync()
            self.commits += 1
            self.in_older, self.in_newer = self.in_newer, self.bytes_at_stake
            self.changed = False

    def is_overdue(self) -> bool:
        """Whether so much depends on the journal alone that it is time to `drain`."""
        return self.bytes_at_stake >= _MAX_BYTES or self.commits - self.drained_at >= _MAX_COMMITS

    def drain(self) -> None:
        """Commit, and leave every sector at home."""
        if self.journal is not None:
            self.commit()
            # Many bytes must be in both commits too, or the older would hide them.
            if self.pinned or self.in_newer - self.in_older >= _MAX_BYTES:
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

    def _line_up(self) -> None:
        """Put the dirty sectors right after the header, and age them by one commit."""
        carry = self.carry
        slot = 0
        for place in range(self.dirty):
            while not carry[slot]:
                slot += 1
            if slot != place:
                self._swap(place, slot)
            slot += 1
            if carry[place] > _FINISHED:
                carry[place] -= 1
            if self.waits[place] > 1:
                self.waits[place] -= 1
            elif self.waits[place]:
                self._unpin(place)

    def _next_loose(self) -> int:
        """The loose slot that is least likely to change again, if there is one."""
        carry = self.carry
        best = _NONE
        slot = 0
        left = self.dirty - self.pinned
        while left:
            if carry[slot] and not self.waits[slot]:
                if best == _NONE or carry[slot] < carry[best]:
                    best = slot
                elif carry[slot] == carry[best] and self.stamps[slot] < self.stamps[best]:
                    best = slot
                left -= 1
            slot += 1
        return best

    def _is_loose(self, sector: int, carry: int) -> bool:
        slot = self.slots.get(sector, _NONE)
        return slot != _NONE and _CLEAN < self.carry[slot] <= carry and not self.waits[slot]

    def _write_run(self, slot: int, carry: int = _HOT) -> None:
        """Write a loose sector home, in one command with loose neighbours up to this `carry`."""
        if slot == _NONE:
            return
        if self.disk.has_paused():
            self.disk.check_identity(False)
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
            if self.carry[written] == _FINISHED:
                self.stamps[written] = 0
            self.carry[written] = _CLEAN
        self.dirty -= count

    def _load(self, first: int, ahead: int) -> None:
        self.loads += 1
        if self.disk.has_paused():
            self.disk.check_identity(False)
        self.disk.sync()  # Or a bad sector could not be told from an earlier write that failed.
        ahead = min(ahead, (len(self.sectors) - self.dirty) >> 1, self.limit)
        count = 0
        while count < ahead and first + count not in self.slots:
            if first + count in self.pending:
                break
            count += 1
        if count > 1:
            self._clear_front(count)
            try:
                self.disk.read(first, self.runs[count])
                for slot in range(count):
                    self._assign(slot, first + slot)
                return
            except OSError:  # The bad sector may be one that nobody has asked for.
                if self.disk.failed:
                    raise
        slot = self._free_slot()
        self._assign(slot, _NONE)
        self.disk.read(self.pending.get(first, first), self.views[slot])
        self._assign(slot, first)

    def _clear_front(self, count: int) -> None:
        """Empty the first slots, which are the only ones that can be filled in one command."""
        spare = len(self.sectors) - 1
        for slot in range(count):
            if self.carry[slot]:
                while self.carry[spare]:
                    spare -= 1
                self._swap(slot, spare)
            self._assign(slot, _NONE)

    def _free_slot(self) -> int:
        """The clean slot that was used least recently."""
        stamps = self.stamps
        if self.dirty == len(stamps):
            raise error(EIO, "a step pinned the whole cache")
        if self.stamp > _MAX_STAMP:
            for slot in range(len(stamps)):
                stamps[slot] = self.stamp = 0
        slot = self.hand
        if stamps[slot]:
            slot = stamps.index(min(stamps))
        while self.carry[slot]:
            self.stamp = stamps[slot] = self.stamp + 1
            slot = stamps.index(min(stamps))
        self.hand = (slot + 1) % len(stamps)
        return slot

    def _assign(self, slot: int, sector: int) -> None:
        if self.sectors[slot] != _NONE:
            del self.slots[self.sectors[slot]]
        self.sectors[slot] = sector
        if sector == _NONE:
            self.stamps[slot] = 0
        else:
            self.slots[sector] = slot
            self.stamps[slot] = self.stamp

    def _unpin(self, slot: int) -> None:
        if self.waits[slot]:
            self.waits[slot] = 0
            self.pinned -= 1

    def _clean(self, slot: int) -> None:
        if self.carry[slot]:
            self._unpin(slot)
            self.carry[slot] = _CLEAN
            self.dirty -= 1

    def _swap(self, a: int, b: int) -> None:
        views = self.views
        sectors = self.sectors
        self.disk.spare[_ALL] = views[a]
        views[a][_ALL] = views[b]
        views[b][_ALL] = self.disk.spare
        sectors[a], sectors[b] = sectors[b], sectors[a]
        self.stamps[a], self.stamps[b] = self.stamps[b], self.stamps[a]
        self.carry[a], self.carry[b] = self.carry[b], self.carry[a]
        self.waits[a], self.waits[b] = self.waits[b], self.waits[a]
        if sectors[a] != _NONE:
            self.slots[sectors[a]] = a
        if sectors[b] != _NONE:
            self.slots[sectors[b]] = b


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
