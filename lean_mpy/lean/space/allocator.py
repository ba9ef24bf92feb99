"""Finding, taking and freeing blocks, one chunk of the bitmap at a time.

A chunk is a sector or a block of the bitmap, whichever is smaller.
"""

from struct import pack_into

from ...errors import ENOSPC, error
from ...platform.kernels import flip_bits, skip_bits
from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.blocks import Blocks
    from ..journal.commits import Journal

# What each commit records: free, cursor, summed, touched, changed. bitmap.py adds a word.
RECORD = const("<QQIII")
_NEAR_PROBES = const(4)


class Allocator:
    def __init__(
        self,
        blocks: "Blocks",
        journal: "Journal",
        band_shift: int,
        primary: int,
        backup: int,
        bitmap: int,
    ) -> None:
        self.blocks = blocks
        self.journal = journal
        self.band_size = 1 << band_shift
        self.primary = primary
        self.backup = backup
        self.bitmap = bitmap
        self.chunk_shift = min(blocks.shift, blocks.sector_shift) + 3
        self.chunks = ((blocks.count - 1) >> self.chunk_shift) + 1
        self.journal_start = self.journal_end = 0
        self.free = self.cursor = 0
        self.run = 0  # How many free blocks `find` found.
        self.summed = 0  # Chunks at the start whose checksum is known.
        self.touched = self.chunks  # Chunks from here on are as mkfs made them.
        self.changed = 0  # The superblock's bitmap checksum is out of date.

    def bitmap_blocks(self, band: int) -> int:
        """How many blocks it takes to map the band that starts at block `band`."""
        return ((min(self.band_size, self.blocks.count - band) - 1) >> (self.blocks.shift + 3)) + 1

    def holds(self, start: int, count: int) -> bool:
        """Whether a file may own these blocks."""
        end = start + count
        band = start & -self.band_size
        if not self.primary < start < end <= min(self.blocks.count, band + self.band_size):
            return False
        if start <= self.backup < end or max(start, self.journal_start) < min(
            end, self.journal_end
        ):
            return False
        bitmap = band or self.bitmap
        return end <= bitmap or start >= bitmap + self.bitmap_blocks(band)

    def check(self, start: int, count: int) -> None:
        if not self.holds(start, count):
            raise self.blocks.damage("extent", start)

    def sector(self, block: int) -> int:
        """Return the sector with the chunk that maps `block`."""
        band = block & -self.band_size
        offset = (block - band) >> self.chunk_shift << (self.chunk_shift - 3)
        return self.blocks.sector(band or self.bitmap, offset)

    def chunk_end(self, block: int) -> int:
        return min(((block >> self.chunk_shift) + 1) << self.chunk_shift, self.blocks.count)

    def skip(self, block: int, end: int, used: int) -> int:
        """Return the first block before `end`, in the same chunk, whose bit is not `used`."""
        view = self.blocks.cache.read(self.sector(block))
        bit = (self.blocks.at << 3) + (block & ((1 << self.chunk_shift) - 1))
        return block + skip_bits(view, bit, bit + end - block, used) - bit

    def find(self, goal: int, wanted: int) -> int:
        """Return a free block: `goal` if it is one. Must come first in its step."""
        if self.journal.freed:
            self.blocks.cache.commit()
        if not self.free:
            raise error(ENOSPC)
        if not 0 < goal < self.blocks.count or self.skip(goal, goal + 1, 1) != goal:
            goal = self.cursor = self._search()
        self.run = self.skip(goal, min(goal + wanted, self.chunk_end(goal)), 0) - goal
        self.run = min(self.run, self.free)
        return goal

    def _search(self) -> int:
        """Look near the cursor, then in long strides, so that full regions cost few reads."""
        block = self.cursor if self.cursor < self.blocks.count else 0
        stride = 1
        for probe in range(self.chunks + _NEAR_PROBES + 1):
            end = self.chunk_end(block)
            found = self.skip(block, end, 1)
            if found < end:
                return found
            if probe == _NEAR_PROBES:
                stride = self._stride()
            block = ((block >> self.chunk_shift) + stride) % self.chunks << self.chunk_shift
        raise self.blocks.damage("free count", self.primary)

    def _stride(self) -> int:
        """Near the golden section, and coprime to the chunks, so that a lap visits them all."""
        stride = self.chunks * 5 >> 3
        while True:
            stride += 1
            a, b = stride, self.chunks
            while b:
                a, b = b, a % b
            if a == 1:
                return stride

    def take(self, start: int, count: int) -> None:
        self.check(start, count)
        if start <= self.cursor < start + count:
            self.cursor = start + count
        self.free -= count
        self.flip(start, count)

    def release(self, start: int, count: int) -> None:
        """Free blocks that lie in one chunk."""
        if self.skip(start, start + count, 1) != start + count:
            raise self.blocks.damage("bitmap", start)
        if self.cursor == start + count:
            self.cursor = start
        self.free += count
        self.journal.freed = True
        self.flip(start, count)

    def flip(self, start: int, count: int) -> None:
        view = self.blocks.cache.change(self.sector(start))
        bit = (self.blocks.at << 3) + (start & ((1 << self.chunk_shift) - 1))
        flip_bits(view, bit, bit + count)
        chunk = start >> self.chunk_shift
        if chunk < self.summed:
            self.summed = 0
        self.touched = max(self.touched, chunk + 1)
        self.changed = 1
        self.note()

    def note(self) -> None:
        pack_into(
            RECORD,
            self.journal.record,
            0,
            self.free,
            self.cursor,
            self.summed,
            self.touched,
            self.changed,
        )
