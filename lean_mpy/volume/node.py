"""A file, directory or link in memory, and the moving of its bytes, for any format."""

from builtins import len, min  # As globals, these are found five times faster.

from ..errors import EOPNOTSUPP, error
from ..platform.kernels import copy
from ..platform.runtime import const
from ..storage.cache import ONCE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.runtime import Buffer
    from .volume import Volume

# Kinds, numbered as LEAN numbers them.
FILE = const(1)
DIRECTORY = const(2)
SYMLINK = const(3)

# Why a handle's node is no longer the volume's.
EVICTED = const(1)
REMOVED = const(2)
ABANDONED = const(3)  # A rewrite found no room; readers go back to the old content.

_DIRECT_BYTES = const(2048)  # A whole buffer this large skips the cache.
_SLICE_BYTES = const(65536)  # Part of one does only if it is worth allocating a slice.
_SPAN_BLOCKS = const(8192)  # Keeps `span` a small integer.


class Node:
    """A format supplies `locate`, `reserve`, `shrink`, `save`, `stat` and `identity`."""

    remembered: "bytes | None" = None  # Its `identity` when it was evicted.

    def __init__(self, volume: "Volume", number: int, kind: int = 0, size: int = 0) -> None:
        self.volume = volume
        self.blocks = volume.blocks
        self.number = number
        self.kind = kind
        self.size = size
        self.gone = self.handles = 0
        self.dirty = False  # The size or times have yet to be saved.
        self.draft = False  # A rewrite is under way that the card does not show yet.
        self.synchronous = False
        self.skew = 0  # Bytes of the first block that come before the data.
        self.run_index = self.run_start = self.run_count = 0  # The extent last located.
        self.span = 0  # Contiguous bytes from the last `seek`.
        self.tail = 0  # The sector of the last append.
        self.room = 0  # Bytes left in it.
        self.ahead = 0  # Bytes left in it and in the sectors allocated right after it.
        self.window: Buffer = None  # Its view, if the last thing done was to append to it.
        self.read_end = 0

    def reserve(self, size: int, keep: bool = False) -> None:
        """Allocate blocks for `size` bytes, or raise with nothing changed."""
        raise error(EOPNOTSUPP, "this format cannot hold blocks in reserve")

    if TYPE_CHECKING:

        def locate(self, index: int) -> None:
            """Set the `run_` fields to the extent that holds the file's block `index`."""

        def shrink(self, size: int) -> None:
            """Cut the file to `size` and free the blocks beyond."""

        def save(self) -> None:
            """Store the size and the time of change, within the caller's step."""

        def stat(self) -> tuple[int, int, int, int, int, int, int]:
            """Permissions, links, owner, group, and three times in microseconds since 1970."""
            raise NotImplementedError

        def identity(self) -> bytes:
            """What tells this file from a later one with the same number."""
            raise NotImplementedError

    def seek(self, position: int) -> int:
        """Return the sector that holds a byte."""
        blocks = self.blocks
        position += self.skew
        index = position >> blocks.shift
        if not 0 <= index - self.run_index < self.run_count:
            self.locate(index)
        index -= self.run_index
        position &= blocks.size - 1
        self.span = (min(self.run_count - index, _SPAN_BLOCKS) << blocks.shift) - position
        return blocks.sector(self.run_start + index, position)

    def read(self, position: int, buf: "Buffer", count: int) -> int:
        blocks = self.blocks
        count = max(min(count, self.size - position), 0)
        streaming = position == self.read_end and self.kind == FILE
        self.read_end = position + count
        done = 0
        while done < count:
            sector = self.seek(position)
            if not self.run_start:  # A hole.
                moved = min(count - done, self.span)
                copy(buf, done, bytes(moved), 0, moved)
            elif not (moved := self._transfer(sector, buf, done, count, False)):
                at = blocks.at
                ahead = min(self.size - position if streaming else count - done, self.span)
                view = blocks.cache.read(sector, ((at + ahead - 1) >> blocks.sector_shift) + 1)
                moved = min(count - done, self.span, blocks.sector_size - at)
                copy(buf, done, view, at, moved)
            done += moved
            position += moved
        return count

    def read_bytes(self, position: int, count: int) -> bytes:
        buf = bytearray(max(min(count, self.size - position), 0))
        self.read(position, buf, len(buf))
        return bytes(buf)

    def append(self, buf: "Buffer", count: int) -> None:
        """The short way for at most a sector, and at most `ahead` bytes."""
        cache = self.blocks.cache
        done = 0
        cache.begin(1)
        if count > self.room:
            if done := self.room:
                copy(cache.change(self.tail), cache.size - done, buf, 0, done)
            cache.finish(self.tail)
            self.tail += 1
            self.room = cache.size
        self.window = cache.change(self.tail, self.room == cache.size)
        copy(self.window, cache.size - self.room, buf, done, count - done)
        self.room -= count - done
        self.ahead -= count
        self.size += count
        self.dirty = True

    def write(self, position: int, buf: "Buffer", count: int) -> None:
        """Write all of it or, if there is no room, none."""
        self.ahead = 0
        self.reserve(position + count)
        self.dirty = True
        while self.size < position:  # No format here may show what the blocks held before.
            gap = min(position - self.size, 2 * _DIRECT_BYTES - self.size % _DIRECT_BYTES)
            self.store(self.size, bytes(gap), gap)
        self.store(position, buf, count)

    def store(self, position: int, buf: "Buffer", count: int) -> None:
        """Write into allocated blocks, a step for each sector."""
        blocks = self.blocks
        cache = blocks.cache
        done = 0
        while done < count:
            cache.begin(1)
            sector = self.seek(position)
            at = blocks.at
            owned = (at + self.span) & -cache.size  # Small blocks share sectors with others.
            moved = self._transfer(sector, buf, done, count, True)
            self.ahead = 0
            if not moved:
                moved = min(count - done, self.span, cache.size - at)
                if position + moved <= self.size:
                    view = cache.change(sector, False, ONCE)
                else:
                    view = cache.change(sector, bool(owned and not at and position >= self.size))
                    self.tail = sector
                    self.room = cache.size - at - moved
                    self.ahead = owned and owned - at - moved
                copy(view, at, buf, done, moved)
                if at + moved == cache.size:
                    cache.finish(sector)
            done += moved
            position += moved
            if position > self.size:
                self.size = position

    def truncate(self, size: int) -> None:
        if size > self.size:
            self.write(size - 1, b"\0", 1)
        else:
            self.ahead = 0
            self.shrink(size)

    def _transfer(self, sector: int, buf: "Buffer", done: int, count: int, writing: bool) -> int:
        """Move whole sectors past the cache if that pays; return how many bytes."""
        if count < _DIRECT_BYTES or self.blocks.at or self.kind != FILE or len(buf) < count:
            return 0
        moved = min(count - done, self.span) & -self.blocks.sector_size
        if moved != len(buf):
            if moved < _SLICE_BYTES:
                return 0
            buf = memoryview(buf)[done : done + moved]
        self.blocks.cache.transfer(sector, buf, writing)
        return moved
