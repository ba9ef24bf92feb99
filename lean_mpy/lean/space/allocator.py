"""Finding, taking and freeing blocks, one chunk of the bitmap at a time.

A chunk is a sector or a block of the bitmap, whichever is smaller. It is changed only once the
summary has vouched for it. Whole pieces that are full or empty are changed without being read.
"""

from builtins import max, min  # As globals, these are found five times faster.
from struct import pack_into, unpack_from

from ...errors import ENOSPC, error
from ...layout.journal import (
    BOTH_COMMITS,
    FILL,
    FILL_AT,
    MOST_FILLED,
    PREFIX_SUM,
    RECORD,
    RECORD_FIELDS,
)
from ...platform.kernels import copy, get32, zero
from ...platform.runtime import const
from ...platform.scans import flip_bits, skip_bits
from ...storage.cache import FRESH
from ...storage.device import READ_TRIES
from .summary import EMPTY, Summary

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.blocks import Blocks
    from ..superblock import Superblock

NOTHING_BARE = const(0x3FFFFFFF)


class Allocator:
    def __init__(self, blocks: "Blocks", superblock: "Superblock", header: memoryview) -> None:
        self.blocks = blocks
        self.header = header
        self.band_size = 1 << superblock.band_shift
        self.primary = superblock.primary
        self.backup = superblock.backup
        self.bitmap = superblock.bitmap
        self.chunk_size = min(blocks.size, blocks.sector_size)
        self.chunk_shift = min(blocks.shift, blocks.sector_shift) + 3
        self.chunks = ((blocks.count - 1) >> self.chunk_shift) + 1
        self.journal_start = self.journal_end = 0
        self.free = min(superblock.free, blocks.count)
        self.cursor = self.cursor_at_mount = superblock.next_free
        self.run = 0  # How many free blocks `find` found.
        self.changed = False  # The superblock's bitmap checksum is out of date.
        self.summed = 0  # Chunks at the start whose checksum is `prefix_sum`.
        self.prefix_sum = header[PREFIX_SUM : PREFIX_SUM + 4]
        self.bare_from = NOTHING_BARE  # From this chunk on, the bitmap is as mkfs made it.
        self.summary = Summary(self)
        # Blocks in this range may still be a file's in one of the two commits, until then.
        self.freed_low = self.freed_high = self.reusable_at = 0

    def restore(self, header: bytes, pending: bool) -> None:
        """Take up what a commit recorded. Unless it is `pending`, the superblock has the counts."""
        copy(self.header, PREFIX_SUM, header, PREFIX_SUM, 4)
        free, cursor, summed, self.bare_from, changed = unpack_from(RECORD_FIELDS, header, RECORD)
        if pending:
            self.free = min(free, self.blocks.count)
            self.cursor = self.cursor_at_mount = cursor
        self.summed = summed if summed <= self.chunks else 0
        self.changed = changed != 0

    def note(self) -> None:
        """Record the state for the next commit."""
        pack_into(
            RECORD_FIELDS,
            self.header,
            RECORD,
            self.free,
            self.cursor,
            self.summed,
            self.bare_from,
            self.changed,
        )

    def bitmap_blocks(self, band: int) -> int:
        """How many blocks it takes to map the band that starts at block `band`."""
        return ((min(self.band_size, self.blocks.count - band) - 1) >> (self.blocks.shift + 3)) + 1

    def holds(self, start: int, count: int) -> bool:
        """Whether a file may own these blocks."""
        end = start + count
        band = start & -self.band_size
        if not self.primary < start < end <= min(self.blocks.count, band + self.band_size):
            return False
        if start <= self.backup < end or (start < self.journal_end and end > self.journal_start):
            return False
        bitmap = band or self.bitmap
        return end <= bitmap or start >= bitmap + self.bitmap_blocks(band)

    def sector(self, block: int) -> int:
        """Return the sector with the chunk that maps `block`, which starts at `blocks.at`."""
        band = block & -self.band_size
        offset = ((block - band) >> self.chunk_shift) * self.chunk_size
        return self.blocks.sector(band or self.bitmap, offset)

    def chunk_end(self, block: int) -> int:
        return min(((block >> self.chunk_shift) + 1) << self.chunk_shift, self.blocks.count)

    def skip(self, block: int, end: int, used: int) -> int:
        """Return the first block before `end`, in the same chunk, whose bit is not `used`."""
        view = self.blocks.cache.read(self.sector(block))
        bit = (self.blocks.at << 3) + (block & ((1 << self.chunk_shift) - 1))
        return block + skip_bits(view, bit, bit + end - block, used) - bit

    def find(self, wanted: int) -> int:
        """Return the next free block, and set `run`. Must come first in its step."""
        if not self.free:
            raise error(ENOSPC)
        blocks, summary, shift = self.blocks, self.summary, self.chunk_shift
        start = self.cursor
        laps = self.run = 0
        while not self.run:
            if start >= blocks.count:
                start, laps = 0, laps + 1
                if laps > READ_TRIES:
                    raise blocks.damage("bitmap", self.bitmap)
                blocks.cache.distrust()
            chunk = summary.skip(start >> shift, summary.full, True)
            end = self.chunk_end(start)
            if chunk > start >> shift:
                start = chunk << shift
            elif self.skip(start, end, 1) == end:
                start = end
            elif summary.vouches_for(chunk):
                start = self.skip(start, end, 1)
                self.run = self._whole_pieces(start, wanted, EMPTY)
                self.run = self.run or self.skip(start, min(start + wanted, end), 0) - start
            else:  # The rest of the card is as good as ever.
                blocks.damaged = True
                start = (chunk >> summary.shift) + 1 << summary.shift + shift
        self.cursor = start
        self.run = min(self.run, self.free)
        margin = (1 << blocks.down) - 1  # Small blocks share a sector.
        if start - margin < self.freed_high and start + self.run + margin > self.freed_low:
            self.await_freed()
        return start

    def _whole_pieces(self, start: int, most: int, value: int) -> int:
        """How many blocks from `start` on one step can fill, if that is several chunks; else 0."""
        shift = self.summary.shift + self.chunk_shift
        if most < 2 << self.chunk_shift or start % (1 << shift) or self.blocks.down:
            return 0
        end = self.summary.skip(start >> self.chunk_shift, value) << self.chunk_shift
        count = min(end - start, self.blocks.count - start, most, MOST_FILLED << self.chunk_shift)
        return count >> shift << shift if count >= 2 << self.chunk_shift else 0

    def releasable(self, end: int, most: int) -> int:
        """How many of the blocks before `end` one step can free."""
        shift = self.summary.shift + self.chunk_shift
        pieces = min(most, MOST_FILLED << self.chunk_shift) >> shift
        pieces = min(pieces, ((end >> shift) - 1) % self.summary.per_sector + 1)
        count = pieces << shift
        if count and self._whole_pieces(end - count, count, self.summary.full) == count:
            return count
        return min(most, (end - 1) % (1 << self.chunk_shift) + 1)

    def await_freed(self) -> None:
        """Commit until every free block is free in both commits. Only between steps."""
        cache = self.blocks.cache
        while cache.commits < self.reusable_at:
            cache.changed = True
            cache.commit()

    def take(self, start: int, count: int) -> None:
        """Take blocks that `find` found."""
        blocks = self.blocks
        # The chunk may have left the cache since, and been read again.
        sound = count > 1 << self.chunk_shift or self.summary.vouches_for(start >> self.chunk_shift)
        if not sound or not self.holds(start, count):
            raise blocks.damage("bitmap", start)
        if blocks.down:
            # A sector with no block in use may be unreadable, if a cut tore it: start it anew.
            sharers = 1 << blocks.down
            for low in (start & -sharers, (start + count - 1) & -sharers):
                if self.holds(low, sharers) and self.skip(low, low + sharers, 0) == low + sharers:
                    blocks.cache.change(blocks.sector(low), FRESH)
        self.cursor = start + count
        self.flip(start, count, -count)

    def release(self, start: int, count: int, unused: bool = False) -> None:
        """Free blocks that are `releasable`. `unused`: no commit shows anything in them."""
        cache = self.blocks.cache
        end = start + count
        for tries in range(READ_TRIES + 1 if count <= 1 << self.chunk_shift else 0):
            if tries == READ_TRIES or not self.summary.vouches_for(start >> self.chunk_shift):
                raise self.blocks.damage("bitmap", start)
            if self.skip(start, end, 1) == end:
                break
            cache.distrust()
        if not unused:
            recent = cache.commits < self.reusable_at
            self.freed_low = min(self.freed_low, start) if recent else start
            self.freed_high = max(self.freed_high, end) if recent else end
            self.reusable_at = cache.commits + BOTH_COMMITS
        elif self.cursor == end:
            self.cursor = start
        self.flip(start, count, count)

    def flip(self, start: int, count: int, freed: int) -> None:
        """Change bits of one chunk, or whole pieces. A step that may do that ends in `fill`."""
        summary, cache = self.summary, self.blocks.cache
        chunk = start >> self.chunk_shift
        sector = self.sector(start)
        if count > 1 << self.chunk_shift:
            pieces = count >> self.chunk_shift >> summary.shift
            summary.update(chunk, pieces, summary.full, freed)
            count >>= self.chunk_shift
            pack_into(FILL, self.header, FILL_AT, count, sector, 0 if freed > 0 else 0xFF)
            for stale in cache.sectors:
                if sector <= stale < sector + count:
                    cache.discard(stale)
        else:
            view = cache.change(sector)
            at = self.blocks.at
            change = summary.share(chunk, view, at)
            bit = 8 * at + start % (1 << self.chunk_shift)
            flip_bits(view, bit, bit + count)
            summary.update(chunk, 1, change ^ summary.share(chunk, view, at), freed)
            count = 1
        self.free += freed
        self.bare_from = max(self.bare_from, chunk + count)
        if chunk < self.summed:
            self.summed = 0
        self.changed = True
        self.note()

    def fill(self) -> None:
        """After a step: write the chunks that it changed unread, once both commits say so."""
        if get32(self.header, FILL_AT):
            cache = self.blocks.cache
            count, sector, byte = unpack_from(FILL, self.header, FILL_AT)
            for _ in range(BOTH_COMMITS):
                cache.changed = True
                cache.commit()
            cache.lend(count)
            run = len(cache.spool) // cache.size
            zero(cache.spool, 0, len(cache.spool))
            flip_bits(cache.spool, 0, 8 * len(cache.spool) if byte else 0)
            for done in range(0, count, run):
                cache.write_direct(sector + done, cache.runs[min(run, count - done)])
            zero(self.header, FILL_AT, FILL_AT + 4)
