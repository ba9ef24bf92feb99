"""Work on the bitmap as a whole, which only mkfs, umount and foreign volumes need."""

from struct import unpack

from ...platform.kernels import checksum, flip_bits
from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .allocator import Allocator

_PREFIX_SUM = const(28)  # In the allocator's record: the sum of the first `summed` chunks.


def bands(allocator: "Allocator", block: int = 0) -> "Iterator[int]":
    """Yield where each band starts, from the one that holds `block`. A board's `range` cannot."""
    band = block & -allocator.band_size
    while band < allocator.blocks.count:
        yield band
        band += allocator.band_size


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


def virgin_chunks(allocator: "Allocator", first: int) -> "Iterator[tuple[int, bytearray]]":
    """Yield the chunks from `first` on that mkfs does not leave all zero, with their content."""
    shift = allocator.chunk_shift
    for band in bands(allocator, first << shift):
        runs = reserved_runs(allocator, band)
        marked = {c for start, end in runs for c in range(start >> shift, ((end - 1) >> shift) + 1)}
        for chunk in sorted(marked):
            if chunk >= first:
                content = bytearray(1 << (shift - 3))
                base = chunk << shift
                for start, end in runs:
                    flip_bits(content, max(start - base, 0), max(min(end - base, 1 << shift), 0))
                yield chunk, content


def read_chunk(allocator: "Allocator", chunk: int, ahead: int = 1) -> memoryview:
    blocks = allocator.blocks
    per_band = allocator.band_size >> allocator.chunk_shift
    ahead = min(ahead, per_band - chunk % per_band) >> blocks.down
    view = blocks.cache.read(allocator.sector(chunk << allocator.chunk_shift), ahead)
    return view[blocks.at : blocks.at + (1 << (allocator.chunk_shift - 3))]


def stored_chunks(allocator: "Allocator") -> int:
    """Chunks on disk, with those of the last band that map nothing."""
    blocks = allocator.blocks
    band = (blocks.count - 1) & -allocator.band_size
    mapped = band + (band_bitmap_blocks(allocator, band) << (blocks.shift + 3))
    return mapped >> allocator.chunk_shift


def settle(allocator: "Allocator") -> int:
    """Return the bitmap's checksum, reading only what lies between `summed` and `touched`.

    Chunks of zeros leave the sum as it is, and the others of an untouched band are known.
    """
    record = allocator.journal.record
    total = bytearray(record[_PREFIX_SUM:] if allocator.summed else 4)
    end = allocator.touched if allocator.touched < allocator.chunks else stored_chunks(allocator)
    size = 1 << (allocator.chunk_shift - 3)
    zeros = bytes(size)
    virgins = virgin_chunks(allocator, allocator.summed)
    virgin = (-1, bytearray())
    touched = allocator.summed
    # The next mount will start near the cursor; it can skip all that comes before.
    resume = max((allocator.cursor >> allocator.chunk_shift) - 1, 0)
    for chunk in range(allocator.summed, end):
        if chunk <= resume:
            allocator.summed = chunk
            record[_PREFIX_SUM:] = total
        if virgin[0] < chunk:
            virgin = (end, virgin[1])
            for virgin in virgins:  # noqa: B007
                break
        content = read_chunk(allocator, chunk, end - chunk)
        checksum(total, 0, content, 0, size)
        if bytes(content) != (virgin[1] if virgin[0] == chunk else zeros):
            touched = chunk + 1
    for _, marked in virgin_chunks(allocator, end):
        checksum(total, 0, marked, 0, size)
    allocator.touched = min(max(touched, allocator.summed), allocator.chunks)
    allocator.changed = 0
    allocator.note()
    return unpack("<I", total)[0]


def runs(allocator: "Allocator", block: int, end: int, used: int) -> "Iterator[tuple[int, int]]":
    """Yield (start, end) of each run of used or of free blocks, split at chunks."""
    while block < end:
        stop = min(allocator.chunk_end(block), end)
        block = allocator.skip(block, stop, 1 - used)
        if block < stop:
            start, block = block, allocator.skip(block, stop, used)
            yield start, block


def count_free(allocator: "Allocator") -> int:
    return sum(end - start for start, end in runs(allocator, 0, allocator.blocks.count, 0))


def recount(allocator: "Allocator") -> None:
    """Trust nothing but the bitmap."""
    allocator.free = count_free(allocator)
    allocator.summed = 0
    allocator.touched = allocator.chunks
    allocator.changed = 1
    allocator.note()


def protect_backup(allocator: "Allocator") -> None:
    """The authors' tools leave the backup superblock of a small volume marked free."""
    if allocator.skip(allocator.backup, allocator.backup + 1, 1) == allocator.backup:
        allocator.blocks.cache.begin(1)
        allocator.flip(allocator.backup, 1)
        recount(allocator)


def find_run(allocator: "Allocator", count: int, alignment: int) -> int:
    """Return the start of `count` free blocks in a row, or 0."""
    if allocator.free >= count:
        for start, end in runs(allocator, 0, allocator.blocks.count, 0):
            start += -start % alignment
            if start + count <= end and allocator.holds(start, count):
                return start
    return 0
