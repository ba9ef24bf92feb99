"""The bitmap as a whole: what mkfs puts in it, and its checksum."""

from struct import unpack

from ...platform.kernels import checksum, copy
from ...platform.runtime import const
from ...platform.scans import flip_bits
from .summary import EMPTY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .allocator import Allocator

# A chunk of zeros leaves the checksum as it is. So does one of ones, but for 33 values of the
# sum, which it turns into one another: 33 such chunks come full circle.
_FULL_CYCLE = const(33)
_READ_AHEAD = const(8)


def band_bitmap_blocks(allocator: "Allocator", band: int) -> int:
    """A short last band gets a bitmap of full size, as in the authors' tools, where it fits."""
    full = allocator.band_size >> (allocator.blocks.shift + 3)
    start = band or allocator.bitmap
    end = allocator.backup if start < allocator.backup else allocator.blocks.count
    return full if start + full <= end else min(allocator.bitmap_blocks(band), end - start)


def reserved_runs(allocator: "Allocator", band: int) -> "list[tuple[int, int]]":
    """The (start, end) of what the format itself occupies in the band that starts at `band`."""
    size = band_bitmap_blocks(allocator, band)
    runs = [(band, band + size)]
    if not band:
        runs = [(0, allocator.primary + 1), (allocator.bitmap, allocator.bitmap + size)]
    if allocator.backup & -allocator.band_size == band:
        runs.append((allocator.backup, allocator.backup + 1))
    return runs


def bare_chunks(allocator: "Allocator", first: int, end: int) -> "Iterator[tuple[int, bytearray]]":
    """Yield those of these chunks that mkfs does not leave all zero, with their content."""
    shift = allocator.chunk_shift
    band = (first << shift) & -allocator.band_size
    while band < min(end << shift, allocator.blocks.count):  # A board's `range` cannot.
        runs = reserved_runs(allocator, band)
        chunk = first
        for low, high in sorted(runs):
            chunk = max(chunk, low >> shift)
            while chunk < end and chunk << shift < high:
                content = bytearray(allocator.chunk_size)
                for start, stop in runs:
                    base = chunk << shift
                    flip_bits(content, max(start - base, 0), max(min(stop - base, 1 << shift), 0))
                yield chunk, content
                chunk += 1
        band += allocator.band_size


def stored_chunks(allocator: "Allocator") -> int:
    """Chunks on disk, with those of the last band that map nothing."""
    blocks = allocator.blocks
    band = (blocks.count - 1) & -allocator.band_size
    mapped = band + (band_bitmap_blocks(allocator, band) << (blocks.shift + 3))
    return mapped >> allocator.chunk_shift


def bitmap_checksum(allocator: "Allocator") -> int:
    """Reads only the chunks after the `summed` ones that are neither full, empty nor bare.

    The next mount will change the bitmap where this one began to, or later: a file that is
    rewritten at each wake frees the blocks of the last. So that is where the sum is kept.
    """
    blocks, summary, size = allocator.blocks, allocator.summary, allocator.chunk_size
    total = bytearray(allocator.prefix_sum if allocator.summed else 4)
    resume = min(allocator.cursor_at_mount, allocator.cursor) >> allocator.chunk_shift
    ones = b"\xff" * size
    chunk = allocator.summed
    last = stored_chunks(allocator)
    checked = -1
    while chunk < last:
        limit = resume if chunk < resume < last else last
        if chunk >= allocator.bare_from:
            end = limit
            for _, content in bare_chunks(allocator, chunk, end):
                checksum(total, 0, content, 0, size)
        elif (end := min(summary.skip(chunk, summary.full), limit)) > chunk:
            for _ in range((end - chunk) % _FULL_CYCLE):
                checksum(total, 0, ones, 0, size)
        elif (end := min(summary.skip(chunk, EMPTY), limit)) == chunk:
            if checked != chunk >> summary.shift and chunk < allocator.chunks:
                checked = chunk >> summary.shift
                blocks.damaged |= not summary.vouches_for(chunk)
            sector = allocator.sector(chunk << allocator.chunk_shift)
            ahead = 1 if summary.first else min(_READ_AHEAD, blocks.cache.disk.sectors - sector)
            view = blocks.cache.read(sector, ahead)
            checksum(total, 0, view, blocks.at, blocks.at + size)
            end += 1
        if end <= resume:
            allocator.summed = end
            copy(allocator.prefix_sum, 0, total, 0, 4)
        chunk = end
    allocator.changed = False
    allocator.note()
    return unpack("<I", total)[0]
