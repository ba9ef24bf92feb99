"""A file or folder whose blocks never move, and where each of its bytes lies."""

from ..layout.inode import (
    ATTRIBUTES,
    BLOCK_COUNT,
    EXTENT_BYTES,
    FIRST_TABLE,
    INLINE_ATTRIBUTES,
    INODE_EXTENTS,
    INODE_MAGIC,
    INODE_SIZE,
    INODE_SLOTS,
    LINKS,
    NEXT,
    SIZE,
    TABLE_EXTENTS,
    TABLE_MAGIC,
)
from ..layout.journal import FOLDED_BYTES
from ..layout.ring import RING_FLAGS
from ..platform.kernels import copy, get32
from ..platform.runtime import const
from .card import damage

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Buffer
    from .journal import Journal


class File:
    """A block is a sector here. Their numbers and the file's size fit in 32 bits."""

    def __init__(self, journal: "Journal", inode: "Buffer") -> None:
        self.journal = journal
        self.inode = inode
        self.number = self.size = self.skew = 0
        self.run_index = self.run_end = self.run_start = 0  # The extent last located.

    def examine(self, number: int) -> int:
        """Read an inode. Returns its blocks of data if it is fit for a ring, and otherwise -1."""
        self.journal.read(number, INODE_MAGIC, INODE_SIZE)
        inode = self.journal.card.spare
        flags = inode[ATTRIBUTES + 2] << 16  # The whole word would be a big integer on a board.
        # With no extended attribute, all the inode's sector says can be folded into a commit.
        plain = get32(inode, INODE_SIZE) == len(inode) - INODE_SIZE - 4
        if plain and flags & RING_FLAGS == RING_FLAGS and get32(inode, LINKS) == 1:
            return get32(inode, BLOCK_COUNT) - 1
        return -1

    def become(self, number: int) -> None:
        """The file that was just examined. It has no branch."""
        inode = self.inode
        copy(inode, 0, self.journal.card.spare, 0, FOLDED_BYTES)
        self.number, self.size, self.run_end = number, get32(inode, SIZE), 0
        padded = inode[ATTRIBUTES + 2] << 16 & INLINE_ATTRIBUTES != 0
        self.skew = INODE_SIZE + padded * (self.journal.size - INODE_SIZE)

    def locate(self, position: int) -> int:
        """Return the sector that holds a byte. It may use the card's spare sector."""
        journal = self.journal
        index = (position + self.skew) // journal.size
        if not self.run_index <= index < self.run_end:
            table, link = self.inode, FIRST_TABLE
            base, slots = INODE_EXTENTS, INODE_SLOTS
            self.run_end = end = slot = 0
            while end <= index:
                if slot == slots:
                    journal.card.read(get32(table, link), TABLE_MAGIC, journal.size)
                    table, link = journal.card.spare, NEXT
                    base, slot = TABLE_EXTENTS, 0
                    slots = (journal.size - TABLE_EXTENTS) // EXTENT_BYTES
                self.run_index, self.run_start = end, get32(table, base + 8 * slot)
                end += get32(table, base + 8 * slots + 4 * slot)
                slot += 1
                if end == self.run_index:
                    raise damage(self.number)
            self.run_end = end
        return self.run_start + index - self.run_index
