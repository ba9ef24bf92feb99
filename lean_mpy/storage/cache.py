"""The sector cache: one fixed pool that is also the write-behind and the commit buffer.

A dirty sector is *loose* if a torn write of it could do no harm, because it holds no committed
bytes or because the newest commit holds a copy. It may then go home at any time. Any other
dirty sector is *pinned* until the next commit.

Changes are made in steps, each of which leaves the volume consistent. `begin` opens a step,
and is the only place where the cache commits of its own accord. A view that the cache returns
is valid until the next call.
"""

from builtins import len, min  # As globals, these are found five times faster.

from ..errors import EIO, error
from ..platform.kernels import copy, zero
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..lean.journal.commits import Journal
    from ..platform.runtime import Buffer
    from .disk import Disk

COMMIT_SECTORS = const(15)

# A slot's state: if dirty, for how many more commits to carry it before it goes home.
# Carrying costs a seventh of a write command, and saves one if the sector changes again.
_CARRY = const(7)
FINISHED = const(1)
ONCE = const(2)
_HOT = const(4)
_LOOSE = const(8)
_EXPIRED = const(b"\x09")  # _LOOSE | FINISHED
# Loose states as bytes, since `find` takes no integer before MicroPython 1.26.
_BYTES = {9: _EXPIRED, 10: b"\x0a", 11: b"\x0b", 12: b"\x0c"}
_EMPTY = const(-1)
_MAX_STAMP = const(1 << 29)


class _Slice:
    def __getitem__(self, key: "Any") -> "Any":
        return key


_ALL = _Slice()[:]  # Made once: before MicroPython 1.26, every `[:]` allocates.


class Cache:
    def __init__(self, disk: "Disk", pool: bytearray) -> None:
        size = disk.sector_size
        slots = len(pool) // size
        whole = memoryview(pool)
        self.disk = disk
        self.size = size
        self.journal: Journal | None = None
        self.limit = min(slots - 1, COMMIT_SECTORS)
        self.margin = 0  # Sectors that any step may pin beyond those it asks for.
        self.views = [whole[i * size : (i + 1) * size] for i in range(slots)]
        self.runs = [whole[: (i + 1) * size] for i in range(self.limit + 1)]
        self.sectors = [_EMPTY] * slots
        self.slots = {slot: slot for slot in range(slots)}  # The other way round.
        for slot in range(slots):
            del self.slots[slot]  # It has now grown as large as it will ever be.
        self.hand = 0
        self.stamps = [0] * slots
        self.states = bytearray(slots)
        self.stamp = self.dirty = self.pinned = 0
        self.changed = False  # Since the last commit.
        self.in_step = False  # Until the guard starts the next operation.

    def begin(self, sectors: int) -> None:
        """Open a step that pins at most this many sectors."""
        self.in_step = True
        if self.pinned + sectors + self.margin > self.limit:
            self.commit()

    def read(self, sector: int, ahead: int = 1) -> memoryview:
        """On a miss, fetch up to `ahead` sectors in one command."""
        if sector not in self.slots:
            self._load(sector, ahead)
        slot = self.slots[sector]
        self.stamp = self.stamps[slot] = self.stamp + 1
        return self.views[slot]

    def change(self, sector: int, fresh: bool = False, carry: int = _HOT) -> memoryview:
        """Return a sector for writing.

        A `fresh` one holds nothing committed, and starts as zeros. `carry` is FINISHED or
        ONCE if no further change is expected.
        """
        if sector in self.slots:
            slot = self.slots[sector]
            if fresh:
                self._clean(slot)
        elif fresh:
            while (slot := self._claim(sector)) < 0:
                self._write_run(~slot)
        else:
            self._load(sector, 1)
            slot = self.slots[sector]
        if fresh:
            self.states[slot] = _LOOSE
            zero(self.views[slot], 0, self.size)
        if not self.states[slot] & _CARRY:
            self.dirty += 1
            self.pinned += not self.states[slot]
        self.states[slot] = self.states[slot] & _LOOSE | carry
        self.stamp = self.stamps[slot] = self.stamp + 1
        self.changed = True
        return self.views[slot]

    def finish(self, sector: int) -> None:
        """Say that no further change to a sector is expected."""
        slot = self.slots.get(sector, _EMPTY)
        if slot != _EMPTY and self.states[slot] & _CARRY:
            self.states[slot] = self.states[slot] & _LOOSE | FINISHED

    def is_dirty(self, sector: int) -> bool:
        return sector in self.slots and bool(self.states[self.slots[sector]] & _CARRY)

    def loosen(self, sector: int) -> None:
        """With no journal: let a dirty sector go home ahead of the pinned ones."""
        if self.is_dirty(sector) and self.states[self.slots[sector]] < _LOOSE:
            self.states[self.slots[sector]] |= _LOOSE
            self.pinned -= 1

    def transfer(self, first: int, buf: "Buffer", writing: bool) -> None:
        """Move whole sectors straight between the disk and the caller's buffer."""
        end = first + len(buf) // self.size
        if writing:
            self.changed = True
            self.disk.write(first, buf)
        else:
            self.disk.read(first, buf)
        for sector in self.sectors:
            if first <= sector < end:
                if writing:
                    self._drop(self.slots[sector])
                else:
                    copy(buf, (sector - first) * self.size, self.read(sector), 0, self.size)

    def commit(self) -> None:
        """Make every finished step durable."""
        if not self.journal:
            self.drain()
        elif self.changed:
            states = self.states
            while _EXPIRED in states:
                self._write_run(states.find(_EXPIRED))
            while self.dirty > self.limit:
                self._write_run(states.find(_BYTES[max(states)]))
            if self.sectors[0] != _EMPTY:  # The first slot is to hold the header.
                while (slot := self._claim(_EMPTY)) < 0:
                    self._write_run(~slot)
                self._swap(0, slot)
            self.stamps[0] = 0
            self.journal.write(self.runs[self._line_up()], self.sectors)
            self.pinned = 0
            self.changed = False

    def _line_up(self) -> int:
        """Put the dirty sectors after the header, as they will be once it is written."""
        states = self.states
        count = 0
        for slot in range(1, len(states)):
            if states[slot]:
                carry = states[slot] & _CARRY
                states[slot] = carry and _LOOSE | (carry - 1 or FINISHED)
                if carry:
                    count += 1
                    if count != slot:
                        self._swap(count, slot)
        return count

    def drain(self) -> None:
        """Commit, and leave every sector at home."""
        if self.journal:
            self.commit()
        states = self.states
        for _ in range(2):  # Loose sectors first: pinned ones may point to them.
            while max(states) > _LOOSE:
                self._write_run(states.find(_BYTES[max(states)]))
            self.disk.sync()
            for slot in range(len(states)):
                states[slot] = states[slot] & _CARRY and _LOOSE | FINISHED
        self.pinned = 0
        self.changed = False

    def write_home(self, sector: int) -> None:
        """Write one sector alone, and wait for it."""
        self.disk.write(sector, self.read(sector))
        self.disk.sync()
        self._clean(self.slots[sector])

    def _clean(self, slot: int) -> None:
        if self.states[slot] & _CARRY:
            self.dirty -= 1
            self.pinned -= self.states[slot] < _LOOSE
        self.states[slot] = 0

    def _drop(self, slot: int) -> None:
        self._clean(slot)
        del self.slots[self.sectors[slot]]
        self.sectors[slot] = _EMPTY

    def _load(self, first: int, ahead: int) -> None:
        ahead = min(ahead, (len(self.sectors) - self.dirty) >> 1, self.limit) or 1
        count = 0
        while count < ahead and first + count not in self.slots:
            while (slot := self._claim(first + count)) < 0:
                self._write_run(~slot)
            count += 1
        try:
            self.disk.read(first, self._gather(first, count))
        except OSError:
            for sector in range(first, first + count):
                self._drop(self.slots[sector])
            raise

    def _claim(self, sector: int) -> int:
        """Give `sector` the least recently used slot, or return ~slot for one to write first."""
        stamps = self.stamps
        if self.stamp > _MAX_STAMP:
            for slot in range(len(stamps)):
                stamps[slot] = self.stamp = 0
        # A stream reuses the slots of the run just written, in order, so they need no gathering.
        slot = self.hand if not stamps[self.hand] else stamps.index(min(stamps))
        while 0 < self.states[slot] < _LOOSE:
            if self.pinned == len(stamps):
                raise error(EIO, "a step pinned the whole cache")
            self.stamp = stamps[slot] = self.stamp + 1
            slot = stamps.index(min(stamps))
        if self.states[slot] > _LOOSE:  # Finished data goes before what is still in use.
            return ~(self.states.find(_EXPIRED) if _EXPIRED in self.states else slot)
        if self.sectors[slot] != _EMPTY:
            del self.slots[self.sectors[slot]]
        if sector != _EMPTY:
            self.slots[sector] = slot
        self.sectors[slot] = sector
        self.states[slot] = 0
        self.stamp = stamps[slot] = self.stamp + 1
        self.hand = (slot + 1) % len(stamps)
        return slot

    def _write_run(self, slot: int) -> None:
        """Write a loose sector home, in one command with its loose neighbours."""
        slots = self.slots
        states = self.states
        first = self.sectors[slot]
        end = first + 1
        while (
            end - first <= self.limit and first - 1 in slots and states[slots[first - 1]] > _LOOSE
        ):
            first -= 1
        while end - first <= self.limit and end in slots and states[slots[end]] > _LOOSE:
            end += 1
        self.disk.write(first, self._gather(first, end - first))
        self.dirty -= end - first
        for sector in range(first, end):
            if states[slots[sector]] == _LOOSE | FINISHED:
                self.stamps[slots[sector]] = 0
            states[slots[sector]] = _LOOSE

    def _gather(self, first: int, count: int) -> memoryview:
        """Bring consecutive sectors side by side in the pool."""
        if count == 1:
            return self.views[self.slots[first]]
        for slot in range(count):
            if self.sectors[slot] != first + slot:
                self._swap(slot, self.slots[first + slot])
        return self.runs[count - 1]

    def _swap(self, a: int, b: int) -> None:
        views = self.views
        sectors = self.sectors
        self.disk.spare[_ALL] = views[a]
        views[a][_ALL] = views[b]
        views[b][_ALL] = self.disk.spare
        sectors[a], sectors[b] = sectors[b], sectors[a]
        self.stamps[a], self.stamps[b] = self.stamps[b], self.stamps[a]
        self.states[a], self.states[b] = self.states[b], self.states[a]
        if sectors[a] != _EMPTY:
            self.slots[sectors[a]] = a
        if sectors[b] != _EMPTY:
            self.slots[sectors[b]] = b
