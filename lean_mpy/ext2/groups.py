"""Block groups: where inodes lie, and the bitmaps of blocks and of inodes.

A bit is set on the card before anything uses its block or inode, and cleared only after nothing
does, so even a volume that nobody checks after a cut never hands one out twice.
"""

from ..errors import ENOSPC, error
from ..platform.runtime import const
from ..platform.scans import skip_bits

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..storage.unjournaled import UnjournaledBlocks
    from .superblock import Superblock

# A descriptor: block bitmap, inode bitmap, inode table, free blocks, free inodes, directories.
DESCRIPTOR = const("<IIIHHH14x")
DESCRIPTOR_SIZE = const(32)
_INODE_TABLE = const(8)
_FREE_COUNTS = const(12)
_DIRECTORIES = const(16)


class Bitmaps:
    """Blocks if `column` is 0, inodes if it is 1. They are numbered from `first` up to `end`."""

    def __init__(self, groups: "Groups", column: int, first: int, end: int, per_group: int) -> None:
        self.groups = groups
        self.blocks = groups.blocks
        self.column = column
        self.first = first
        self.end = end
        self.per_group = per_group
        self.lowest = self.cursor = first
        self.free = 0

    def free_in(self, group: int) -> int:
        return self.groups.get("<H", group, _FREE_COUNTS + 2 * self.column)

    def take(self, goal: int = 0) -> int:
        number = goal if self.lowest <= goal < self.end else max(self.cursor, self.lowest)
        for _ in range(self.groups.count + 1):
            if number >= self.end:
                number = self.lowest
            group, bit = divmod(number - self.first, self.per_group)
            base = number - bit
            end = min(self.per_group, self.end - base)
            while bit < end and self.free_in(group):
                view = self.blocks.read(self.groups.block(group, 4 * self.column), bit >> 3)
                skew = bit - (self.blocks.at << 3 | bit & 7)
                stop = min(end, skew + 8 * len(view))
                bit = skip_bits(view, bit - skew, stop - skew, 1) + skew
                if bit < stop:
                    self.cursor = base + bit + 1
                    self._flip(base + bit, 0)
                    return base + bit
            number = base + self.per_group
        raise error(ENOSPC)

    def release(self, number: int) -> None:
        self._flip(number, 1)

    def _flip(self, number: int, was: int) -> None:
        group, bit = divmod(number - self.first, self.per_group)
        if not self.lowest <= number < self.end or (not self.column and self.groups.owns(number)):
            raise self.blocks.damage("bitmap", number)
        bitmap = self.groups.block(group, 4 * self.column)
        byte = self.blocks.field("B", bitmap, bit >> 3)
        if byte >> (bit & 7) & 1 != was:
            raise self.blocks.damage("bitmap", bitmap)
        self.blocks.set_field("B", bitmap, bit >> 3, byte ^ 1 << (bit & 7), True)
        self.groups.add(group, _FREE_COUNTS + 2 * self.column, 2 * was - 1)
        self.free = max(self.free + 2 * was - 1, 0)


class Groups:
    def __init__(
        self, blocks: "UnjournaledBlocks", superblock: "Superblock", inode_size: int
    ) -> None:
        first = superblock["first_block"]
        self.blocks = blocks
        self.table = max(first, int(blocks.shift == 10)) + 1
        self.inode_size = inode_size
        self.data = Bitmaps(self, 0, first, blocks.count, superblock["group_blocks"])
        self.inodes = Bitmaps(self, 1, 1, superblock["inodes"] + 1, superblock["group_inodes"])
        self.count = -((first - blocks.count) // self.data.per_group)
        self.data.lowest = self.table - (-self.count * DESCRIPTOR_SIZE >> blocks.shift)
        self.table_blocks = -(-self.inodes.per_group * inode_size >> blocks.shift)

    def get(self, layout: str, group: int, offset: int) -> int:
        return self.blocks.field(layout, self.table, group * DESCRIPTOR_SIZE + offset)

    def add(self, group: int, offset: int, change: int) -> None:
        value = min(max(self.get("<H", group, offset) + change, 0), 0xFFFF)
        self.blocks.set_field("<H", self.table, group * DESCRIPTOR_SIZE + offset, value, True)

    def block(self, group: int, offset: int, length: int = 1) -> int:
        block = self.get("<I", group, offset)
        if not self.data.lowest <= block <= self.blocks.count - length:
            raise self.blocks.damage("group descriptor", self.table)
        return block

    def owns(self, block: int) -> bool:
        """Whether a block is outside the volume, or is its group's bitmap or inode table."""
        if not self.data.lowest <= block < self.blocks.count:
            return True
        group = (block - self.data.first) // self.data.per_group
        if 0 <= block - self.get("<I", group, _INODE_TABLE) < self.table_blocks:
            return True
        return block == self.get("<I", group, 0) or block == self.get("<I", group, 4)

    def place(self, number: int) -> "tuple[int, int]":
        """The block and offset of an inode."""
        if not 0 < number < self.inodes.end:
            raise self.blocks.damage("inode number", number)
        group, index = divmod(number - 1, self.inodes.per_group)
        skip, offset = divmod(index * self.inode_size, self.blocks.size)
        return self.block(group, _INODE_TABLE, self.table_blocks) + skip, offset

    def count_directory(self, number: int, change: int) -> None:
        self.add((number - 1) // self.inodes.per_group, _DIRECTORIES, change)
