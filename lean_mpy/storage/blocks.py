"""Blocks of any size over the cache's sectors, which may be larger or smaller."""

from struct import pack_into

from ..errors import EIO, error
from ..platform.kernels import checksum, copy, get32, zero
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .cache import Cache


def log2(value: int) -> int:
    return len(bin(value)) - 3


class Blocks:
    """Each call leaves in `at` where the byte asked for lies in its sector."""

    def __init__(self, cache: "Cache", shift: int, count: int) -> None:
        missing = (count << shift) - cache.disk.sectors * cache.size
        if missing > 0:
            raise error(EIO, "the volume is cut short by %d bytes: pad its image" % missing)
        self.cache = cache
        self.count = count
        self.shift = shift
        self.size = 1 << shift
        self.sector_size = cache.disk.sector_size
        self.sector_shift = log2(self.sector_size)
        self.up = max(shift - self.sector_shift, 0)
        self.down = max(self.sector_shift - shift, 0)
        self.at = 0
        self.total = bytearray(4)
        self.damaged = False
        self.last_damage: OSError | None = None  # Tells it from a device's EIO.

    def damage(self, what: str, block: int) -> OSError:
        """Note corruption, and return the error to raise for it."""
        self.damaged = True
        self.last_damage = error(EIO, "damaged %s at block %d" % (what, block))
        return self.last_damage

    def sector(self, block: int, offset: int) -> int:
        if self.down:
            offset += (block & ((1 << self.down) - 1)) << self.shift
            block >>= self.down
        self.at = offset & (self.sector_size - 1)
        return (block << self.up) + (offset >> self.sector_shift)

    def read(self, block: int, offset: int = 0) -> memoryview:
        return self.cache.read(self.sector(block, offset))

    def change(self, block: int, offset: int = 0) -> memoryview:
        return self.cache.change(self.sector(block, offset))

    def get(self, block: int, offset: int) -> int:
        return get32(self.cache.read(self.sector(block, offset)), self.at)

    def get64(self, block: int, offset: int) -> int:
        view = self.cache.read(self.sector(block, offset))
        high = get32(view, self.at + 4)  # Even 0 << 32 would allocate on a board.
        return get32(view, self.at) | (high and high << 32)

    def put(self, layout: str, block: int, offset: int, value: "int | bytes") -> None:
        """Store one field, which must not span sectors."""
        pack_into(layout, self.cache.change(self.sector(block, offset)), self.at, value)

    def clear(self, block: int, count: int = 1) -> None:
        """Fill newly allocated blocks with zeros. Only a sector shared with others is pinned."""
        offset = 0
        while left := (count << self.shift) - offset:
            sector = self.sector(block, offset)
            left = min(left, self.sector_size - self.at)
            zero(self.cache.change(sector, left == self.sector_size), self.at, self.at + left)
            offset += left

    def add_to_sum(self, total: bytearray, block: int, start: int, end: int) -> None:
        """Continue a LEAN checksum over a range of bytes counted from `block`."""
        while start < end:
            view = self.cache.read(self.sector(block, start), (end - start) >> self.sector_shift)
            count = min(end - start, self.sector_size - self.at)
            checksum(total, 0, view, self.at, self.at + count)
            start += count

    def seal(self, block: int, length: int) -> None:
        """Give a structure its checksum, which is its first word."""
        zero(self.total, 0, 4)
        self.add_to_sum(self.total, block, 4, length)
        copy(self.change(block), self.at, self.total, 0, 4)

    def is_sealed(self, block: int, length: int, magic: bytes) -> bool:
        """Test a structure's checksum, and the magic number after it."""
        if not 0 < block < self.count:
            return False
        total = self.total
        copy(total, 0, self.cache.read(self.sector(block, 0)), self.at + 4, 4)
        if total != magic:
            return False
        zero(total, 0, 4)
        self.add_to_sum(total, block, 4, length)
        view = self.read(block)
        for i in range(4):
            if total[i] != view[self.at + i]:
                return False
        return True
