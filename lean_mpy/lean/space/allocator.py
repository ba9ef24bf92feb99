"""Finding, taking and freeing blocks, one chunk of the bitmap at a time.

A chunk is a sector or a block of the bitmap, whichever is smaller. It has no checksum of its
own, and one that the card has ruined may show used blocks as free. So blocks are taken from one
*trusted* chunk, whose digest each commit records.
"""

from builtins import max, min  # As globals, these are found five times faster.
from struct import pack_into, unpack_from

from ...errors import ENOSPC, error
from ...layout.journal import BOTH_COMMITS, OUTLINE, RECORD
from ...platform.kernels import copy, digest, zero
from ...platform.runtime import const
from ...platform.scans import flip_bits, skip_bits
from ...storage.cache import FRESH
from ...storage.device import READ_TRIES
from .bitmap import learn, stored_chunks, survey
from .outline import BARE, FULL, MIXED, Outline

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.blocks import Blocks
    from ..superblock import Superblock

# At RECORD in a commit's header: free blocks, cursor, chunks summed, the chunk from which format
# 1 knew the bitmap to be bare, whether its checksum is out of date; then the partial sum.
_FIELDS = const("<QQIII")
_PREFIX_SUM = const(68)
# At OUTLINE: the trusted chunk plus one, its digest, then the stretches.
_DIGEST = const(420)
_STRETCHES = const(424)

_NO_CHUNK = const(0x3FFFFFFF)
_NEAR_PROBES = const(4)
_PLAUSIBLE_RUN = const(32)  # No chunk of zeros or of garbage has this many ones in a row.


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
        self.prefix_sum = header[_PREFIX_SUM : _PREFIX_SUM + 4]
        self.outline = Outline(header, _STRETCHES)
        self.surveyed = False  # The bitmap has been found to agree with `free`.
        self.trusted = -1
        self.trusted_digest = header[_DIGEST : _DIGEST + 4]
        self.digest = bytearray(4)
        self.expected = bytearray(4)
        # Blocks in this range may still be a file's in one of the two commits, until then.
        self.freed_low = self.freed_high = self.reusable_at = 0

    def restore(self, header: bytes, pending: bool) -> None:
        """Take up what a commit recorded. Unless it is `pending`, the superblock has the counts."""
        copy(self.header, RECORD, header, RECORD, _PREFIX_SUM + 4 - RECORD)
        copy(self.header, OUTLINE, header, OUTLINE, len(header) - OUTLINE)
        free, cursor, summed, bare_from, changed = unpack_from(_FIELDS, header, RECORD)
        if pending:
            self.free = min(free, self.blocks.count)
            self.cursor = self.cursor_at_mount = cursor
        self.summed = summed if summed <= self.chunks else 0
        self.changed = changed != 0
        self.trusted = unpack_from("<I", header, OUTLINE)[0] - 1
        self.outline.restore()
        if bare_from < self.chunks:
            self.outline.add(bare_from, stored_chunks(self), BARE)

    def note(self) -> None:
        """Record the state for the next commit."""
        header = self.header
        pack_into(
            _FIELDS, header, RECORD, self.free, self.cursor, self.summed, _NO_CHUNK, self.changed
        )
        pack_into("<I", header, OUTLINE, self.trusted + 1)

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
        while True:
            start = self._search()
            chunk = start >> self.chunk_shift
            known = chunk == self.trusted or self.outline.kind(chunk) == BARE
            self._verify(start, not known)
            if not (known or self.surveyed or self._is_plausible(start)):
                if survey(self) != self.free:
                    raise self.blocks.damage("bitmap", start)
            self.run = self.skip(start, min(start + wanted, self.chunk_end(start)), 0) - start
            if self.run:  # Otherwise the search was misled by a garbled read.
                break
        self.cursor = start
        self.run = min(self.run, self.free)
        margin = (1 << self.blocks.down) - 1  # Small blocks share a sector.
        if start - margin < self.freed_high and start + self.run + margin > self.freed_low:
            self.await_freed()
        return start

    def await_freed(self) -> None:
        """Commit until every free block is free in both commits. Only between steps."""
        cache = self.blocks.cache
        while cache.commits < self.reusable_at:
            cache.changed = True
            cache.commit()

    def _search(self) -> int:
        """Look near the cursor, then in long strides, so that full regions cost few reads."""
        block = self.cursor if self.cursor < self.blocks.count else 0
        stride = 1
        for probe in range(self.chunks + _NEAR_PROBES + 1):
            chunk = block >> self.chunk_shift
            if chunk == self.trusted or self.outline.kind(chunk) != FULL:
                end = self.chunk_end(block)
                found = self.skip(block, end, 1)
                if found < end:
                    return found
            if probe == _NEAR_PROBES:
                stride = _coprime_stride(self.chunks)
            block = (chunk + stride) % self.chunks << self.chunk_shift
        raise self.blocks.damage("free count", self.primary)

    def _verify(self, block: int, read_twice: bool) -> None:
        """Hold the trusted chunk to its digest, or with `read_twice` another to a second read."""
        cache = self.blocks.cache
        sector = self.sector(block)
        at = self.blocks.at
        is_trusted = block >> self.chunk_shift == self.trusted
        if cache.dirty_offset(sector) or not (is_trusted or read_twice):
            return
        for tries in range(READ_TRIES + 1):
            copy(self.expected, 0, self.trusted_digest if is_trusted else self.digest, 0, 4)
            zero(self.digest, 0, 4)
            digest(self.digest, cache.read(sector), at, at + self.chunk_size)
            if self.digest == self.expected and (tries or is_trusted):
                return
            cache.discard(sector)
        raise self.blocks.damage("bitmap", block)

    def _is_plausible(self, block: int) -> bool:
        end = self.chunk_end(block)
        block &= -1 << self.chunk_shift
        while block < end:
            used = self.skip(block, end, 0)
            block = self.skip(used, end, 1) if used < end else end
            if block - used >= _PLAUSIBLE_RUN:
                return True
        return False

    def take(self, start: int, count: int) -> None:
        """Take blocks that `find` found."""
        blocks = self.blocks
        if not self.holds(start, count):
            raise blocks.damage("bitmap", start)
        if blocks.down:
            # A sector with no block in use may be unreadable, if a cut tore it: start it anew.
            sharers = 1 << blocks.down
            for low in (start & -sharers, (start + count - 1) & -sharers):
                if self.holds(low, sharers) and self.skip(low, low + sharers, 0) == low + sharers:
                    blocks.cache.change(blocks.sector(low), FRESH)
        self.cursor = start + count
        self.free -= count
        self.trusted = start >> self.chunk_shift
        self.flip(start, count)

    def release(self, start: int, count: int, unused: bool = False) -> None:
        """Free blocks that lie in one chunk. `unused`: no commit shows anything in them."""
        cache = self.blocks.cache
        end = start + count
        self._verify(start, False)
        if self.skip(start, end, 1) != end:
            if not cache.dirty_offset(self.sector(start)):
                cache.discard(self.sector(start))
            if self.skip(start, end, 1) != end:
                raise self.blocks.damage("bitmap", start)
        if not unused:
            recent = cache.commits < self.reusable_at
            self.freed_low = min(self.freed_low, start) if recent else start
            self.freed_high = max(self.freed_high, end) if recent else end
            self.reusable_at = cache.commits + BOTH_COMMITS
        elif self.cursor == end:
            self.cursor = start
        self.free += count
        self.flip(start, count)
        chunk = start >> self.chunk_shift
        # A later band's first chunk is never all zeros, yet must not split a stretch that is bare.
        if chunk and chunk << self.chunk_shift == start & -self.band_size:
            if self.outline.kind(chunk) == MIXED:
                learn(self, chunk, 1)

    def flip(self, start: int, count: int) -> None:
        view = self.blocks.cache.change(self.sector(start))
        at = self.blocks.at
        end = at + self.chunk_size
        bit = 8 * at + (start & ((1 << self.chunk_shift) - 1))
        flip_bits(view, bit, bit + count)
        chunk = start >> self.chunk_shift
        used = view[at] & 1
        kind = MIXED
        if view[at] == view[end - 1] and skip_bits(view, 8 * at, 8 * end, used) == 8 * end:
            kind = FULL if used else BARE
        self.outline.note(chunk, kind)
        if chunk == self.trusted:
            zero(self.trusted_digest, 0, 4)
            digest(self.trusted_digest, view, at, end)
        if chunk < self.summed:
            self.summed = 0
        self.changed = True
        self.note()


def _coprime_stride(chunks: int) -> int:
    """Near the golden section, and coprime to the chunks, so that a lap visits them all."""
    stride = chunks * 5 >> 3
    while True:
        stride += 1
        a, b = stride, chunks
        while b:
            a, b = b, a % b
        if a == 1:
            return stride
