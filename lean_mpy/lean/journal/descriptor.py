"""The journal file's first sector: an inode, then a descriptor that says where the slots are."""

from struct import unpack_from

from ...layout.inode import BLOCK_COUNT, INODE_EXTENTS, INODE_MAGIC, INODE_SIZE, MAGIC_AT
from ...layout.journal import DESCRIPTOR, DESCRIPTOR_END, SIGNATURE
from ...platform.kernels import checksum, digest
from ...platform.runtime import const
from ...storage.device import READ_TRIES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.blocks import Blocks

# What a superblock's journal turns out to be.
FOREIGN = const(0)  # Another implementation's, or none.
DAMAGED = const(1)
OURS = const(2)


class Descriptor:
    status = FOREIGN
    version = sector_size = capacity = stride = length = 0

    def __init__(self, blocks: "Blocks", number: int) -> None:
        disk = blocks.cache.disk
        for _ in range(READ_TRIES if 0 < number < blocks.count else 0):
            self.status = DAMAGED
            if not disk.read_if_sound(blocks.sector(number), disk.spare):
                return
            self._parse(disk.spare[blocks.at : blocks.at + DESCRIPTOR_END + 4], blocks, number)
            if self.status == OURS:
                return

    def _parse(self, raw: bytearray, blocks: "Blocks", number: int) -> None:
        total = bytearray(4)
        checksum(total, 0, raw, MAGIC_AT, INODE_SIZE)
        if raw[:8] != total + INODE_MAGIC:
            return
        fields = unpack_from(DESCRIPTOR, raw, INODE_SIZE)
        self.version, self.sector_size, self.capacity, self.stride, self.length = fields[1:]
        if fields[0] != SIGNATURE:
            self.status = FOREIGN
            return
        if self.version == 1:  # It has no digest, but its length follows from the rest.
            self.stride = self.capacity + 1
            self.length = unpack_from("<Q", raw, BLOCK_COUNT)[0]
            whole = self.length == -(-(2 * self.stride + 2) * self.sector_size // blocks.size)
        else:
            total = bytearray(4)
            digest(total, raw, INODE_SIZE, DESCRIPTOR_END)
            whole = total == raw[DESCRIPTOR_END:]
        room = min(self.length, blocks.count - number) << blocks.shift
        fits = (
            0 < self.capacity < self.stride <= room // (self.sector_size or 1) - self.capacity - 2
        )
        if whole and fits and unpack_from("<Q", raw, INODE_EXTENTS)[0] == number:
            self.status = OURS
