"""The cache's memory: which sector each slot holds, and in what state. Nothing here does I/O."""

from builtins import len, min  # As globals, these are found five times faster.

from ..errors import EIO, error
from ..platform.kernels import copy
from ..platform.runtime import const
from ..platform.scans import is_zero

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Buffer
    from .disk import Disk

# For how many commits a dirty sector rides along before it goes home. Carrying costs a seventh
# of a write command, and saves one if the sector changes again.
CLEAN = const(0)
FINISHED = const(1)
HOT = const(5)

NONE = const(-1)
_MAX_STAMP = const(1 << 29)


class _Slicer:
    def __getitem__(self, key: slice) -> slice:
        return key


_ALL = _Slicer()[:]  # Made once: before MicroPython 1.26, every `[:]` allocates.


class Slots:
    """The pool holds a commit's header, then the slots, then whatever else its owner needs."""

    def __init__(self, disk: "Disk", pool: bytearray, slots: int) -> None:
        self.disk = disk
        self.size = size = disk.sector_size
        self.pool = pool
        # Slicing allocates, so every view that will be needed is made beforehand.
        whole = memoryview(pool)
        self.views = [whole[i * size : (i + 1) * size] for i in range(1, slots + 1)]
        self.sectors = [NONE] * slots
        self.slots = {slot: slot for slot in range(slots)}  # The other way round.
        for slot in range(slots):
            del self.slots[slot]  # It has now grown as large as it will ever be.
        self.stamps = [0] * slots  # When each was last used.
        self.carry = bytearray(slots)
        self.waits = bytearray(slots)  # How many more commits a pinned one needs to be loose.
        self.hand = self.stamp = self.dirty = self.pinned = 0
        self.turnover = 0  # Changes whenever a sector comes or goes.
        # Set for a few lines that have no branch, and so no Ctrl-C on a board. If something does
        # stop them, nothing in memory can be trusted.
        self.torn = False

    def finish(self, sector: int) -> None:
        """Say that no further change to a sector is expected."""
        slot = self.slots.get(sector, NONE)
        if slot != NONE and self.carry[slot]:
            self.carry[slot] = FINISHED

    def dirty_offset(self, sector: int) -> int:
        """Where in the pool a dirty sector lies; 0 if it is not dirty."""
        slot = self.slots.get(sector, NONE)
        return (slot + 1) * self.size if slot != NONE and self.carry[slot] else 0

    def vacant_offset(self) -> int:
        """Where in the pool a slot lies that is empty until the next call."""
        self.hand = self._free_slot()
        return (self.hand + 1) * self.size

    def loosen(self, sector: int) -> None:
        """With no journal: let a dirty sector go home ahead of the pinned ones."""
        if sector in self.slots:
            self._unpin(self.slots[sector])

    def discard(self, sector: int) -> None:
        """Drop a sector, dirty or not, whose content no longer matters."""
        if sector in self.slots:
            slot = self.slots[sector]
            self._clean(slot)
            self._assign(slot, NONE)

    def distrust(self) -> None:
        """Something read was wrong, perhaps only on the wire: read everything anew."""
        for slot in range(len(self.sectors)):
            if not self.carry[slot]:
                self._assign(slot, NONE)

    def mend(self) -> None:
        """After an interruption: keep the dirty sectors, and work all else out again from them."""
        self.slots.clear()
        self.dirty = self.pinned = 0
        for slot in range(len(self.sectors)):
            if self.carry[slot]:
                self.slots[self.sectors[slot]] = slot
                self.dirty += 1
                self.pinned += self.waits[slot] > 0
            else:
                self.sectors[slot] = NONE
                self.stamps[slot] = self.waits[slot] = 0
        self.turnover += 1

    def put_short_last(self, length: int) -> bool:
        """In a commit: find a sector that is all zeros after `length` bytes, and put it last."""
        slot = self.dirty
        while slot:
            slot -= 1
            if is_zero(self.views[slot], length, self.size):
                if slot != self.dirty - 1:
                    self._swap(slot, self.dirty - 1)
                return True
        return False

    def _overlay(self, first: int, buf: "Buffer") -> None:
        end = first + len(buf) // self.size
        for sector in self.sectors:
            if first <= sector < end and (offset := self.dirty_offset(sector)):
                copy(buf, (sector - first) * self.size, self.pool, offset, self.size)

    def _line_up(self) -> None:
        """Put the dirty sectors right after the header."""
        slot = 0
        for place in range(self.dirty):
            while not self.carry[slot]:
                slot += 1
            if slot != place:
                self._swap(place, slot)
            slot += 1

    def _age(self) -> None:
        """One more commit holds the sectors that are lined up."""
        carry, waits = self.carry, self.waits
        for place in range(self.dirty):
            if carry[place] > FINISHED:
                carry[place] -= 1
            if waits[place]:
                waits[place] -= 1
                self.pinned -= not waits[place]

    def _next_loose(self) -> int:
        """The loose slot that is least likely to change again, if there is one."""
        carry = self.carry
        best = NONE
        slot = 0
        left = self.dirty - self.pinned
        while left:
            if carry[slot] and not self.waits[slot]:
                if best == NONE or carry[slot] < carry[best]:
                    best = slot
                elif carry[slot] == carry[best] and self.stamps[slot] < self.stamps[best]:
                    best = slot
                left -= 1
            slot += 1
        return best

    def _is_loose(self, sector: int, carry: int) -> bool:
        slot = self.slots.get(sector, NONE)
        return slot != NONE and CLEAN < self.carry[slot] <= carry and not self.waits[slot]

    def _clear_front(self, count: int) -> None:
        """Empty the first slots, which are the only ones that can be filled in one command."""
        spare = len(self.sectors) - 1
        for slot in range(count):
            if self.carry[slot]:
                while self.carry[spare]:
                    spare -= 1
                self._swap(slot, spare)
            if self.sectors[slot] != NONE:
                self._assign(slot, NONE)

    def _free_slot(self) -> int:
        """Empty the clean slot that was used least recently."""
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
        if self.sectors[slot] != NONE:
            self._assign(slot, NONE)
        return slot

    def _assign(self, slot: int, sector: int) -> None:
        self.turnover = (self.turnover + 1) % _MAX_STAMP
        if self.sectors[slot] != NONE:
            del self.slots[self.sectors[slot]]
        self.sectors[slot] = sector
        if sector == NONE:
            self.stamps[slot] = 0
        else:
            self.slots[sector] = slot
            self.stamps[slot] = self.stamp

    def _assign_front(self, first: int, count: int) -> None:
        """Say what the slots that `_clear_front` emptied have been filled with.

        Calling `_assign` for each would slow every read-ahead.
        """
        self.turnover = (self.turnover + 1) % _MAX_STAMP
        for slot in range(count):
            self.sectors[slot] = first + slot
            self.slots[first + slot] = slot
            self.stamps[slot] = self.stamp

    def _unpin(self, slot: int) -> None:
        if self.waits[slot]:
            self.waits[slot] = 0
            self.pinned -= 1

    def _clean(self, slot: int) -> None:
        if self.carry[slot]:
            self._unpin(slot)
            self.carry[slot] = CLEAN
            self.dirty -= 1

    def _swap(self, a: int, b: int) -> None:
        views = self.views
        sectors = self.sectors
        self.disk.spare[_ALL] = views[a]
        self.torn = True
        views[a][_ALL] = views[b]
        views[b][_ALL] = self.disk.spare
        sectors[a], sectors[b] = sectors[b], sectors[a]
        self.stamps[a], self.stamps[b] = self.stamps[b], self.stamps[a]
        self.carry[a], self.carry[b] = self.carry[b], self.carry[a]
        self.waits[a], self.waits[b] = self.waits[b], self.waits[a]
        self.torn = False
        if sectors[a] != NONE:
            self.slots[sectors[a]] = a
        if sectors[b] != NONE:
            self.slots[sectors[b]] = b
