"""LEAN's structures start with a checksum of the rest, and then a magic number."""

from builtins import min  # As a global, it is found five times faster.

from ..layout.inode import MAGIC_AT
from ..platform.kernels import checksum, copy, zero
from ..platform.runtime import const
from ..storage.blocks import Blocks
from ..storage.device import READ_TRIES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..storage.cache import Cache


class SealedBlocks(Blocks):
    def __init__(self, cache: "Cache", shift: int, count: int) -> None:
        super().__init__(cache, shift, count)
        # A checksum and a magic number: as they should be, and as they are.
        self.due = bytearray(8)
        self.found = bytearray(8)

    def add_to_sum(self, total: bytearray, block: int, start: int, end: int) -> None:
        """Continue a checksum over a range of bytes counted from `block`."""
        while start < end:
            view = self.cache.read(self.sector(block, start), (end - start) >> self.sector_shift)
            count = min(end - start, self.sector_size - self.at)
            checksum(total, 0, view, self.at, self.at + count)
            start += count

    def seal(self, block: int, length: int) -> None:
        zero(self.due, 0, MAGIC_AT)
        self.add_to_sum(self.due, block, MAGIC_AT, length)
        copy(self.cache.change(self.sector(block)), self.at, self.due, 0, MAGIC_AT)

    def is_sealed(self, block: int, length: int, magic: bytes, if_clean: bool = False) -> bool:
        """A mismatch counts only if it is read again. `if_clean` takes a dirty one on trust."""
        if not 0 < block < self.count:
            return False
        cache = self.cache
        if if_clean and cache.dirty_offset(self.sector(block)):
            return True
        for _ in range(READ_TRIES):
            copy(self.found, 0, cache.read(self.sector(block)), self.at, 8)
            zero(self.due, 0, MAGIC_AT)
            copy(self.due, MAGIC_AT, magic, 0, 4)
            # This is `add_to_sum`, written out: it ends the deepest call chains.
            start = MAGIC_AT
            while start < length:
                view = cache.read(self.sector(block, start), (length - start) >> self.sector_shift)
                count = min(length - start, self.sector_size - self.at)
                checksum(self.due, 0, view, self.at, self.at + count)
                start += count
            if self.found == self.due:
                return True
            cache.distrust()
        return False
