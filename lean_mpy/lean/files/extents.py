"""A file's extent map: a table in the inode, then a chain of indirect blocks."""

from struct import pack_into

from ...errors import ENOSPC, error
from ...layout.inode import (
    BLOCK_COUNT,
    EXTENT_COUNT,
    FIRST_TABLE,
    INODE_EXTENTS,
    INODE_MAGIC,
    INODE_SIZE,
    LAST_TABLE,
    MAGIC_AT,
    NEXT,
    PREVIOUS,
    TABLE_BLOCKS,
    TABLE_COUNT,
    TABLE_EXTENTS,
    TABLE_MAGIC,
    TABLE_OWNER,
    TABLE_SELF,
    TABLE_USED,
)
from ...platform.runtime import const
from ...storage.cache import STEP_SECTORS
from ...volume.node import Node

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..seals import SealedBlocks
    from ..volume import LeanVolume

# The columns of a table.
STARTS = const(0)
SIZES = const(1)


class Extents(Node):
    """`table` (0 for the inode's own) and `slot` say where the located extent is recorded."""

    volume: "LeanVolume"
    blocks: "SealedBlocks"
    home: int  # The block with the inode structure: `number`, unless it is a draft's spare.
    block_count: int
    direct_blocks: int
    table: int
    table_index: int  # How many blocks of the file come before the table.
    slot: int
    verified_at: int  # The cache's `turnover`.

    def field(self, column: int) -> int:
        """The offset of the located extent's start, size or checksum."""
        base = TABLE_EXTENTS if self.table else INODE_EXTENTS
        if column == STARTS:
            return base + 8 * self.slot
        return base + 4 * (self.slots() * (column + 1) + self.slot)

    def slots(self) -> int:
        return self.volume.table_slots if self.table else self.volume.inode_slots

    def verify(self) -> None:
        """Before the inode is used or sealed again: it may have left the cache and been misread."""
        if self.verified_at != self.blocks.cache.turnover:
            if not self.blocks.is_sealed(self.home, INODE_SIZE, INODE_MAGIC, True):
                raise self.blocks.damage("inode", self.home)
            self.verified_at = self.blocks.cache.turnover

    def locate(self, index: int) -> None:
        """Every step along the chain checks the link back, so it cannot loop."""
        blocks = self.blocks
        before = table = self.table
        first = self.table_index
        resume = self.run_count and index >= self.run_index
        self.run_count = self.table = 0
        self.verify()
        if index < self.direct_blocks:
            table = first = 0
        else:
            if index >= self.block_count - 1 or (not table and 2 * index > self.block_count):
                table = self.enter(blocks.get64(self.home, LAST_TABLE), NEXT, 0)
                first = self.block_count - blocks.get64(table, TABLE_BLOCKS)
            elif table:
                self.enter(table, TABLE_SELF, table)
            else:
                table = self.enter(blocks.get64(self.home, FIRST_TABLE), PREVIOUS, 0)
                first = self.direct_blocks
            while index < first:
                table = self.enter(blocks.get64(table, PREVIOUS), NEXT, table)
                first -= blocks.get64(table, TABLE_BLOCKS)
            while index >= first + blocks.get64(table, TABLE_BLOCKS):
                first += blocks.get64(table, TABLE_BLOCKS)
                table = self.enter(blocks.get64(table, NEXT), PREVIOUS, table)
        self.table = table
        self.table_index = first
        if not resume or table != before:
            self.slot = 0
            self.run_index = first
        self._find_extent(index)

    def _find_extent(self, index: int) -> None:
        """Go on through the current table."""
        blocks = self.blocks
        table = self.table or self.home
        if self.table:
            used = min(blocks.get(table, TABLE_USED) & 0xFFFF, self.slots())
        else:
            used = blocks.get(table, EXTENT_COUNT) & 0xFF
        while self.slot < used:
            count = blocks.get(table, self.field(SIZES))
            if self.run_index + count > self.block_count:
                break
            if index < self.run_index + count:
                self.run_start = blocks.get64(table, self.field(STARTS))
                if not self.volume.allocator.holds(self.run_start, count):
                    raise blocks.damage("extent", self.run_start)
                self.run_count = count
                return
            self.run_index += count
            self.slot += 1
        raise blocks.damage("extent table", table)

    def enter(self, table: int, link: int, origin: int) -> int:
        """Return `table` if it is one of this file's, and its field `link` holds `origin`."""
        blocks = self.blocks
        if (
            self.volume.allocator.holds(table, 1)
            and blocks.is_sealed(table, blocks.size, TABLE_MAGIC)
            and blocks.get64(table, TABLE_OWNER) == self.number
            and blocks.get64(table, TABLE_SELF) == table
            and blocks.get64(table, link) == origin
        ):
            return table
        raise blocks.damage("indirect block", table)

    def grow(self, wanted: int) -> None:
        """In one step, add up to `wanted` blocks."""
        allocator = self.volume.allocator
        limit = self.volume.extent_limit
        self.blocks.cache.begin(STEP_SECTORS)
        self.locate(self.block_count - 1)
        table_is_full = self.slot + 1 == self.slots()
        if table_is_full:
            allocator.await_freed()  # A second `find`, within the step, must not commit.
        start = allocator.find(min(wanted, limit))
        if start != self.run_start + self.run_count or self.run_count + allocator.run > limit:
            if table_is_full:
                if allocator.free < 2:
                    raise error(ENOSPC)
                self.add_table(start)
                start = allocator.find(min(wanted, limit))
            self.add_extent(start)
        allocator.take(start, allocator.run)
        self.prepare_resize(allocator.run)
        self.resize_last(allocator.run)
        allocator.fill()

    def add_extent(self, start: int) -> None:
        """Begin an empty extent in the next slot."""
        self.slot += 1
        self.run_index = self.block_count
        self.run_start = start
        self.run_count = 0
        self.blocks.put("<Q", self.table or self.home, self.field(STARTS), start)
        self.set_used(self.slot + 1)

    def add_table(self, table: int) -> None:
        blocks = self.blocks
        self.volume.allocator.take(table, 1)
        blocks.clear(table)
        view = blocks.change(table)
        at = blocks.at + MAGIC_AT
        pack_into("<4sQQQQ", view, at, TABLE_MAGIC, 0, self.number, table, self.table)
        self.link_table(table, 1)
        self.table = table
        self.table_index = self.block_count
        self.slot = -1

    def link_table(self, following: int, change: int) -> None:
        """Make `following`, or nothing if it is 0, come after the current table."""
        blocks = self.blocks
        if self.table:
            blocks.put("<Q", self.table, NEXT, following)
            blocks.seal(self.table, blocks.size)
        else:
            blocks.put("<Q", self.home, FIRST_TABLE, following)
        blocks.put("<Q", self.home, LAST_TABLE, following or self.table)
        count = blocks.get(self.home, TABLE_COUNT)
        count = max(count + change, 0) if count < blocks.count >> 1 else 0  # Only fsck reads it.
        blocks.put("<I", self.home, TABLE_COUNT, count)

    def set_used(self, count: int) -> None:
        if self.table:
            self.blocks.put("<H", self.table, TABLE_USED, count)
        else:
            self.blocks.put("B", self.home, EXTENT_COUNT, count)

    def prepare_resize(self, change: int) -> None:
        """Comes before `resize_last`, for extents that have checksums."""

    def resize_last(self, change: int) -> None:
        """Lengthen or shorten the last extent, which must be the located one."""
        blocks = self.blocks
        self.run_count += change
        self.block_count += change
        blocks.put("<I", self.table or self.home, self.field(SIZES), self.run_count)
        if self.table:
            blocks.put("<Q", self.table, TABLE_BLOCKS, self.block_count - self.table_index)
            blocks.seal(self.table, blocks.size)
        else:
            self.direct_blocks += change
        blocks.put("<Q", self.home, BLOCK_COUNT, self.block_count)
        blocks.seal(self.home, INODE_SIZE)

    def trim(self, keep: int, unused: bool = False) -> None:
        """Free all but `keep` blocks, from the end, in steps that each fit a commit.

        The size on the card must already fit in them. `unused`: in both commits.
        """
        allocator = self.volume.allocator
        blocks = self.blocks
        self.ahead = 0
        while self.block_count > keep:
            blocks.cache.begin(STEP_SECTORS)
            self.locate(self.block_count - 1)
            end = self.run_start + self.run_count
            count = allocator.releasable(end, min(self.run_count, self.block_count - keep))
            emptied = self.table if count == self.run_count and not self.slot else 0
            previous = blocks.get64(emptied, PREVIOUS) if emptied else 0
            if previous:
                self.enter(previous, NEXT, emptied)
            # The map first: if the bitmap then turns out to be damaged, blocks only leak.
            self.prepare_resize(-count)
            if emptied:  # It is left as it is, which spares the step two sectors.
                self.table = previous
                self.link_table(0, -1)
                self.table = self.run_count = 0
                self.block_count -= count
                blocks.put("<Q", self.home, BLOCK_COUNT, self.block_count)
                blocks.seal(self.home, INODE_SIZE)
                allocator.release(emptied, 1)
            else:
                if count == self.run_count:
                    self.set_used(self.slot)
                self.resize_last(-count)
            allocator.release(end - count, count, unused)
            allocator.fill()
