"""The ring's side of the journal: a few sectors in hand, and the current file's inode.

It keeps the rule of `storage.cache`: a sector goes home only if it holds nothing committed, or both
commits hold a copy of it. The inode lives in the commit's header, where a sector may be folded.
Every method may be interrupted at any branch, and called again.
"""

from array import array
from struct import pack_into

from ..layout.inode import MAGIC_AT
from ..layout.journal import (
    AFTER,
    BEFORE,
    BOTH_COMMITS,
    COUNTS,
    COUNTS_AT,
    FOLDED,
    FOLDED_BYTES,
    HOMES,
    SEQUENCE_MASK,
)
from ..layout.superblock import CLEAN, MAGIC, STATE
from ..platform.kernels import checksum, copy, digest, zero
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .card import Card

PRIMARY = const(1)  # The superblock's sector.
SLOTS = const(3)  # Most are needed to rotate: for an inode, and two sectors of the folder.

# The *window* is the free end of the file's last sector, as offsets in the pool.
WINDOW_NEXT = const(0)
WINDOW_END = const(1)


class Journal:
    """mounting.py fills in where it lies, and its last commit."""

    def __init__(self, card: "Card") -> None:
        self.card = card
        self.size = size = card.size
        self.pool = bytearray((1 + SLOTS) * size)  # A commit's header, then the slots.
        self.window = array("i", (0, 0))
        # Slicing allocates, so every view that will be needed is made beforehand.
        self.views: list[memoryview] = []
        self.commit_views = [memoryview(self.pool)[:size]]
        for end in range(2 * size, len(self.pool) + 1, size):
            self.commit_views.append(memoryview(self.pool)[:end])
            self.views.append(self.commit_views[-1][-size:])
        self.homes = [0] * SLOTS
        self.loose_at = [0] * SLOTS  # The count of commits at which each may go home.
        self.count = self.commits = self.inode = self.inode_loose_at = 0
        self.first = self.stride = self.sequence = 0
        self.in_use = False  # The superblock on the card says so.
        # Only the card's last commit still counts. It is also set for a few lines at a time, where
        # there is no branch for Ctrl-C, but a copy with no viper can run out of memory.
        self.broken = False

    def read(self, sector: int, magic: bytes = b"", length: int = 0) -> None:
        """As `Card.read`, for a sector that may be newer here."""
        if sector in self.homes:
            copy(self.card.spare, 0, self.views[self.homes.index(sector)], 0, self.size)
        else:
            self.card.read(sector, magic, length)

    def hold(self, sector: int, fresh: bool = False) -> int:
        """Return where in the pool a sector can be changed. A `fresh` one has nothing committed."""
        if sector not in self.homes:
            while self.count == SLOTS and not self.release(self.homes[0]):
                self.commit()
            slot = self.count
            if fresh:
                zero(self.views[slot], 0, self.size)
            else:
                self.card.read(sector)
                copy(self.views[slot], 0, self.card.spare, 0, self.size)
            self.loose_at[slot] = 0 if fresh else self.commits + BOTH_COMMITS
            self.homes[slot], self.count = sector, slot + 1
        return (self.homes.index(sector) + 1) * self.size

    def release(self, only: int = 0, but: int = 0) -> bool:
        """Send home what is loose: `only` one sector, or all `but` one. Was there any?"""
        slot = before = self.count
        while slot:
            slot -= 1
            home = self.homes[slot]
            if self.loose_at[slot] <= self.commits and home != but and (home == only or not only):
                self.window[WINDOW_END] = 0
                self.card.unconfirmed = True
                self.card.write(home, self.views[slot])
                last = self.count - 1
                self.broken = True
                copy(self.views[slot], 0, self.views[last], 0, self.size * (slot != last))
                self.homes[slot], self.loose_at[slot] = self.homes[last], self.loose_at[last]
                self.homes[last], self.count = 0, last
                self.broken = False
        return self.count < before

    def commit(self) -> None:
        card, pool, count = self.card, self.pool, self.count
        sequence = (self.sequence + 1) & SEQUENCE_MASK
        pack_into(COUNTS, pool, COUNTS_AT, sequence, count, self.inode > 0, 0)
        for slot in range(count):
            pack_into("<Q", pool, HOMES + 8 * slot, self.homes[slot])
        pack_into("<Q", pool, HOMES + 8 * count, self.inode)
        zero(pool, 0, 4)
        digest(pool, pool, 4, (count + 1) * self.size)
        if card.unconfirmed:
            card.sync()  # What this commit points to, or no longer holds, must be home first.
        place = self.first + (sequence & 1) * self.stride
        card.write(place, self.commit_views[count])
        card.sync()
        self.broken = True
        copy(card.last_digest, 0, pool, 0, 4)
        card.last_commit, self.sequence, self.broken = place, sequence, False
        if not self.in_use:
            card.watched = card.backup  # The primary is about to change.
            self.mark(0)
            self.in_use = True
        self.commits += 1

    def send_inode_home(self) -> None:
        """It must be loose."""
        card = self.card
        zero(card.spare, 0, self.size)
        copy(card.spare, 0, self.pool, FOLDED, FOLDED_BYTES)
        card.unconfirmed = True
        card.write(self.inode, card.spare)

    def drain(self) -> None:
        """Leave every sector at home. The inode goes last, as its size counts on the others."""
        while self.count or self.commits < self.inode_loose_at:
            if not self.release():
                self.commit()
        self.send_inode_home()
        self.card.sync()

    def mark(self, clean: int) -> None:
        """Write the superblock, as CLEAN or with 0 as in use.

        Only the primary is ever written. If that is torn, that it differs from the backup says
        that a commit is pending.
        """
        card = self.card
        card.read(card.backup, MAGIC, self.size)
        card.spare[STATE] += clean - CLEAN
        zero(card.spare, 0, MAGIC_AT)
        checksum(card.spare, 0, card.spare, MAGIC_AT, self.size)
        card.write(PRIMARY, card.spare)
        card.sync()

    def retire(self) -> None:
        """After `drain`: leave plain LEAN, and a commit that no other writer's cut can revive."""
        self.mark(CLEAN)
        copy(self.pool, AFTER, self.pool, BEFORE, 4)
        self.inode = 0
        self.commit()
