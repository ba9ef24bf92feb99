"""Making the summary again from the bitmap, and counting the free blocks.

A sector of the summary is first written as provisional. It becomes final only once all of them add
up to the free count, which is kept apart from the bitmap. So a ruined bitmap is never vouched for,
and after a cut or a watchdog's reset the work goes on where it stopped.
"""

from struct import pack_into, unpack_from

from ...layout.journal import ENTRIES, FINAL, PROVISIONAL, TAG
from ...platform.kernels import checksum, zero
from ...platform.runtime import const
from ...platform.scans import is_zero, skip_bits
from .bitmap import bare_chunks, stored_chunks

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...platform.protocols import Bytes
    from .allocator import Allocator
    from .summary import Summary

_READ_AHEAD = const(16)

_UNSEEN_BLOCKS = const(1024)  # The checksum cannot tell this many ones from as many zeros.


def _used(content: "Bytes", bits: int) -> int:
    used = bit = 0
    while bit < bits:
        start = skip_bits(content, bit, bits, 0)
        bit = skip_bits(content, start, bits, 1)
        used += bit - start
    return used


def _marked_chunks(allocator: "Allocator", first: int, end: int) -> "Iterator[tuple[int, Bytes]]":
    """Those that are not all zeros, with their content. What is still bare is not read."""
    blocks, size = allocator.blocks, allocator.chunk_size
    per_band = allocator.band_size >> allocator.chunk_shift
    read_to = min(end, allocator.bare_from)
    for chunk in range(first, read_to):
        ahead = min(read_to - chunk, per_band - chunk % per_band, _READ_AHEAD) >> blocks.down
        view = blocks.cache.read(allocator.sector(chunk << allocator.chunk_shift), ahead)
        if not is_zero(view, blocks.at, blocks.at + size):
            yield chunk, view[blocks.at : blocks.at + size] if blocks.down else view
    yield from bare_chunks(allocator, max(first, read_to), end)


def summarise(summary: "Summary", index: int, sector: bytearray) -> int:
    """Fill in one sector, but for its tag and seal. Returns its count of free blocks."""
    allocator, shift = summary.allocator, summary.allocator.chunk_shift
    first = index * summary.per_sector << summary.shift
    end = min(first + (summary.per_sector << summary.shift), allocator.chunks)
    count = allocator.blocks.count
    free = min(end << shift, count) - (first << shift)
    zero(sector, 0, len(sector))
    for chunk, content in _marked_chunks(allocator, first, end):
        free -= _used(content, min(count - (chunk << shift), 1 << shift))
        at = ENTRIES + 4 * ((chunk - first) >> summary.shift)
        entry = unpack_from("<I", sector, at)[0] ^ summary.share(chunk, content, 0)
        pack_into("<I", sector, at, entry)
    pack_into("<Q", sector, 0, free)
    return free


def _store(summary: "Summary", index: int, sector: bytearray, state: int) -> None:
    pack_into("<I", sector, TAG, summary.tag(index, state))
    summary.seal(sector)
    summary.cache.write_direct(summary.first + index, sector)


def load(summary: "Summary", index: int, sector: bytearray) -> int:
    """Read one sector, and return its state; 0 if it is lost."""
    cache = summary.cache
    if cache.dirty_offset(summary.first + index) or summary.first + index in cache.pending:
        sector[:] = cache.read(summary.first + index)
    elif not cache.disk.read_if_sound(summary.first + index, sector):
        return 0
    for state in (FINAL, PROVISIONAL):
        if summary.is_whole(sector, summary.tag(index, state)):
            return state
    return 0


def count_free(summary: "Summary", again: bool = False) -> int:
    """Write what is lost as provisional, and `again` what was so before, if there is a summary."""
    sector = bytearray(summary.cache.size)
    free = 0
    for index in range(summary.sectors(summary.shift)):
        state = load(summary, index, sector) if summary.first else 0
        if not state or (again and state == PROVISIONAL):
            summarise(summary, index, sector)
            if summary.first:
                _store(summary, index, sector, PROVISIONAL)
        free += unpack_from("<Q", sector)[0]
    return free


def rebuild(summary: "Summary") -> None:
    """Raises if the bitmap does not agree with the free count. It commits nothing."""
    allocator = summary.allocator
    if count_free(summary) != allocator.free:
        summary.cache.distrust()  # A read may have been garbled.
        if count_free(summary, True) != allocator.free:
            raise allocator.blocks.damage("bitmap", allocator.bitmap)
    sector = bytearray(summary.cache.size)
    for index in range(summary.sectors(summary.shift) if summary.first else 0):
        if load(summary, index, sector) == PROVISIONAL:
            _store(summary, index, sector, FINAL)


def write_summary(summary: "Summary") -> int:
    """For a bitmap that is known to be right, and is at home. Returns the free blocks."""
    sector = bytearray(summary.cache.size)
    free = 0
    for index in range(summary.sectors(summary.shift)):
        free += summarise(summary, index, sector)
        if summary.first:
            _store(summary, index, sector, FINAL)
    return free


def _checksum(allocator: "Allocator") -> int:
    """Of the whole bitmap as it lies on the card."""
    total = bytearray(4)
    for chunk in range(stored_chunks(allocator)):
        view = allocator.blocks.cache.read(allocator.sector(chunk << allocator.chunk_shift))
        checksum(total, 0, view, allocator.blocks.at, allocator.blocks.at + allocator.chunk_size)
    return unpack_from("<I", total)[0]


def recount(allocator: "Allocator", stated: int, stated_sum: int) -> None:
    """For a volume that another program wrote last. `stated` is its free count, if it gave one.

    Some programs count wrong. A few more free blocks are believed if the bitmap's checksum holds.
    """
    summary = allocator.summary
    free = count_free(summary)
    if free != stated:
        summary.cache.distrust()
        free = count_free(summary, True)
    if 0 <= stated < free:
        if free - stated >= _UNSEEN_BLOCKS or _checksum(allocator) != stated_sum:
            raise allocator.blocks.damage("bitmap", allocator.bitmap)
    allocator.free, allocator.changed = free, True
    allocator.note()
    if summary.first:
        rebuild(summary)
