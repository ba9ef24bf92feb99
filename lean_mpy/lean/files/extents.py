"""A file's extent map: a table in the inode, then a chain of indirect blocks."""

from struct import pack_into

from ...errors import ENOSPC, error
from ...platform.runtime import const
from ...volume.node import Node

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume

# In the inode.
EXTENT_COUNT = const(8)
TABLE_COUNT = const(12)
BLOCK_COUNT = const(40)
FIRST_TABLE = const(80)
LAST_TABLE = const(88)
INODE_EXTENTS = const(104)
INODE_SIZE = const(200)

# In an indirect block, which this code calls a table.
TABLE_BLOCKS = const(8)
TABLE_OWNER = const(16)
TABLE_SELF = const(24)
PREVIOUS = const(32)
NEXT = const(40)
TABLE_USED = const(48)
TABLE_EXTENTS = const(56)

# The columns of a table.
STARTS = const(0)
SIZES = const(1)


class Extents(Node):
    """`table` (0 for the inode's own) and `slot` say where the located extent is recorded."""

    volume: "LeanVolume"
    home: int  # The block with the inode structure: `number`, unless this is a draft.
    block_count: int
    direct_blocks: int
    table: int
    table_index: int  # How many blocks of the file come before the table.
    slot: int

    def field(self, column: int) -> int:
        """The offset of the located extent's start, size or checksum."""
        base = TABLE_EXTENTS if self.table else INODE_EXTENTS
        if column == STARTS:
            return base + 8 * self.slot
        return base + 4 * (self.slots() * (column + 1) + self.slot)

    def slots(self) -> int:
        return self.volume.table_slots if self.table else self.volume.inode_slots

    def locate(self, index: int) -> None:
        blocks = self.blocks
        table = self.table
        resume = self.run_count and index >= self.run_index
        self.run_count = 0
        if index < self.direct_blocks:
            self.table = self.table_index = 0
            used = blocks.get(self.home, EXTENT_COUNT) & 0xFF
        else:
            self._find_table(index)
            used = min(blocks.get(self.table, TABLE_USED) & 0xFFFF, self.slots())
        if not resume or table != self.table:
            self.slot = 0
            self.run_index = self.table_index
        table = self.table or self.home
        while self.slot < used:
            count = blocks.get(table, self.field(SIZES))
            if self.run_index + count > self.block_count:
                break
            if index < self.run_index + count:
                self.run_start = blocks.get64(table, self.field(STARTS))
                self.volume.allocator.check(self.run_start, count)
                self.run_count = count
                return
            self.run_index += count
            self.slot += 1
        raise blocks.damage("extent table", table)

    def _find_table(self, index: int) -> None:
        """Every step checks the link back, so a chain entered at either end cannot loop."""
        blocks = self.blocks
        table = self.table
        first = self.table_index
        self.table = 0
        if index >= self.block_count - 1 or (not table and 2 * index > self.block_count):
            table = self.enter(blocks.get64(self.home, LAST_TABLE), NEXT, 0)
            first = self.block_count - blocks.get64(table, TABLE_BLOCKS)
        elif not table:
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

    def enter(self, table: int, link: int, origin: int) -> int:
        blocks = self.blocks
        if (
            self.volume.allocator.holds(table, 1)
            and blocks.is_sealed(table, blocks.size, b"INDX")
            and blocks.get64(table, TABLE_OWNER) == self.number
            and blocks.get64(table, TABLE_SELF) == table
            and blocks.get64(table, link) == origin
        ):
            return table
        raise blocks.damage("indirect block", table)

    def grow(self, wanted: int) -> int:
        """In one step, add up to `wanted` blocks, and return how many."""
        blocks = self.blocks
        allocator = self.volume.allocator
        blocks.cache.begin(6)
        self.locate(self.block_count - 1)
        end = self.run_start + self.run_count
        start = allocator.find(end, wanted)
        if start != end or self.run_count + allocator.run > self.volume.extent_limit:
            if self.slot + 1 == self.slots():
                if allocator.free < 2:
                    raise error(ENOSPC)
                self.add_table(start)
                start = allocator.find(start + 1, wanted)
            self.add_extent(start)
        allocator.take(start, allocator.run)
        self.resize_last(allocator.run)
        return allocator.run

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
        pack_into("<4sQQQQ", view, blocks.at + 4, b"INDX", 0, self.number, table, self.table)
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
