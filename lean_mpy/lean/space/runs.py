"""Walking the bitmap run by run, for work on a volume as a whole."""

from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .allocator import Allocator


def runs(allocator: "Allocator", block: int, end: int, used: int) -> "Iterator[tuple[int, int]]":
    """Yield (start, end) of each run of used or of free blocks, split at chunks."""
    while block < end:
        stop = min(allocator.chunk_end(block), end)
        block = allocator.skip(block, stop, 1 - used)
        if block < stop:
            start, block = block, allocator.skip(block, stop, used)
            yield start, block
