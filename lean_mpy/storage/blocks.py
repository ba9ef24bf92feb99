"""Blocks of any size over the cache's sectors, which may be larger or smaller."""

from builtins import min  # As a global, it is found five times faster.
from struct import pack_into

from ..errors import EIO, error
from ..platform.kernels import get32, zero
from ..platform.runtime import const
from .cache import FRESH, STORED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .cache import Cache


def log2(value: int) -> int:
    return len(bin(value)) - 3


class Blocks:
    """Each call leaves in `at` where the byte asked for lies in its sector.

    Returning a pair instead would allocate, on the path of every write and flush.
    """

    damaged = False
    last_damage: "OSError | None" = None  # Tells it from a device's EIO.

    def __init__(self, cache: "Cache", shift: int, count: int) -> None:
        missing = (count << shift) - cache.disk.sectors * cache.size
        if missing > 0:
            raise error(EIO, "the volume is cut short by %d bytes" % missing)
        self.cache = cache
        self.count = count
        self.shift = shift
        self.size = 1 << shift
        self.sector_size = cache.size
        self.sector_shift = log2(cache.size)
        self.up = max(shift - self.sector_shift, 0)  # A block has 2**up sectors,
        self.down = max(self.sector_shift - shift, 0)  # or a sector has 2**down blocks.
        self.simple = 0 if self.up or self.down else self.size  # Offsets in the block's own sector.
        self.at = 0

    def damage(self, what: str, block: int) -> OSError:
        """Note corruption, and return the error to raise for it."""
        self.damaged = True
        self.cache.distrust()
        self.last_damage = error(EIO, "damaged %s at block %d" % (what, block))
        return self.last_damage

    def sector(self, block: int, offset: int = 0) -> int:
        if offset < self.simple:
            self.at = offset
            return block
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
        if get32(view, self.at + 4):  # Even 0 << 32 would allocate on a board.
            return get32(view, self.at + 4) << 32 | get32(view, self.at)
        return get32(view, self.at)

    def fetch(self, block: int, offset: int, count: int) -> bytes:
        data = b""
        while len(data) < count:
            sector = self.sector(block, offset + len(data))
            view = self.cache.read(sector, (count - len(data)) >> self.sector_shift)
            data += bytes(view[self.at : self.at + count - len(data)])
        return data

    def put(self, layout: str, block: int, offset: int, value: "int | bytes") -> None:
        """Store one field, which must not span sectors."""
        block = self.sector(block, offset)
        pack_into(layout, self.cache.change(block), self.at, value)

    def clear(self, block: int, count: int = 1) -> None:
        """Fill newly allocated blocks with zeros. Only a sector shared with others is pinned."""
        offset = 0
        while left := (count << self.shift) - offset:
            sector = self.sector(block, offset)
            left = min(left, self.sector_size - self.at)
            view = self.cache.change(sector, FRESH if left == self.sector_size else STORED)
            zero(view, self.at, self.at + left)
            offset += left
