"""The bitmap as a whole: what mkfs puts in it, how many blocks it shows free, and its checksum."""

from struct import unpack

from ...platform.kernels import checksum, copy
from ...platform.runtime import const
from ...platform.scans import flip_bits, skip_bits
from .outline import BARE, FULL, MIXED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .allocator import Allocator

# A chunk of zeros leaves the checksum as it is. So does one of ones, but for 33 values of the
# sum, which it turns into one another: 33 such chunks come full circle.
_FULL_CYCLE = const(33)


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


def learn(allocator: "Allocator", chunk: int, ahead: int) -> memoryview:
    """Read a chunk that the outline does not know, and tell the outline what it is."""
    blocks = allocator.blocks
    per_band = allocator.band_size >> allocator.chunk_shift
    ahead = min(ahead, per_band - chunk % per_band) >> blocks.down
    view = blocks.cache.read(allocator.sector(chunk << allocator.chunk_shift), ahead)
    content = view[blocks.at : blocks.at + allocator.chunk_size]
    bare = bytes(allocator.chunk_size)
    for _, marked in bare_chunks(allocator, chunk, chunk + 1):
        bare = marked
    if bare == bytes(content):
        allocator.outline.add(chunk, chunk + 1, BARE)
    elif skip_bits(content, 0, 8 * len(content), 1) == 8 * len(content):
        allocator.outline.add(chunk, chunk + 1, FULL)
    return content


def _stretches(allocator: "Allocator", chunk: int) -> "list[tuple[int, int, int]]":
    """The start, end and kind of each stretch from `chunk` on, the unknown ones too."""
    last = stored_chunks(allocator)
    found = []
    for start, end, kind in allocator.outline.stretches() + [(last, last, MIXED)]:
        start, end = max(chunk, min(start, last)), max(chunk, min(end, last))
        found += [(chunk, start, MIXED), (start, end, kind)]
        chunk = end
    return found


def survey(allocator: "Allocator") -> int:
    """Count the free blocks, reading all that the outline does not know."""
    shift = allocator.chunk_shift
    count = allocator.blocks.count
    free = 0
    for start, end, kind in _stretches(allocator, 0):
        if kind == BARE:
            free += min(end << shift, count) - min(start << shift, count)
            for chunk, content in bare_chunks(allocator, start, end):
                bits = min(count - (chunk << shift), 1 << shift)
                free -= bits - _count_free(content, bits)
        elif kind != FULL:
            for chunk in range(start, end):
                content = learn(allocator, chunk, end - chunk)
                free += _count_free(content, min(count - (chunk << shift), 1 << shift))
    allocator.surveyed = True
    return free


def _count_free(content: "bytearray | memoryview", bits: int) -> int:
    free = bit = 0
    while bit < bits:
        start = skip_bits(content, bit, bits, 1)
        bit = skip_bits(content, start, bits, 0)
        free += bit - start
    return free


def recount(allocator: "Allocator") -> None:
    """Trust nothing but the bitmap."""
    allocator.outline.clear()
    allocator.trusted = -1
    allocator.summed = 0
    allocator.changed = True
    allocator.free = survey(allocator)
    allocator.note()


def bitmap_checksum(allocator: "Allocator") -> int:
    """Reads only the mixed chunks after the `summed` ones, whose sum each commit records.

    The next mount will change the bitmap where this one began to, or later: a file that is
    rewritten at each wake frees the blocks of the last. So that is where the sum is kept.
    """
    size = allocator.chunk_size
    total = bytearray(allocator.prefix_sum if allocator.summed else 4)
    resume = min(allocator.cursor_at_mount, allocator.cursor) >> allocator.chunk_shift
    for start, end, kind in _stretches(allocator, allocator.summed):
        while start < end:
            stop = resume if start < resume < end else end
            if kind == BARE:
                for _, content in bare_chunks(allocator, start, stop):
                    checksum(total, 0, content, 0, size)
            elif kind == FULL:
                ones = b"\xff" * size
                for _ in range((stop - start) % _FULL_CYCLE):
                    checksum(total, 0, ones, 0, size)
            else:
                for chunk in range(start, stop):
                    checksum(total, 0, learn(allocator, chunk, end - chunk), 0, size)
            if stop <= resume:
                allocator.summed = stop
                copy(allocator.prefix_sum, 0, total, 0, 4)
            start = stop
    allocator.changed = False
    allocator.note()
    return unpack("<I", total)[0]
