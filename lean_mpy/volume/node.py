"""A file, directory or link in memory, and the moving of its bytes, for any format."""

from builtins import len, min  # As globals, these are found five times faster.

from ..errors import EOPNOTSUPP, error
from ..layout.inode import FILE
from ..platform.kernels import copy
from ..platform.runtime import const
from ..storage.cache import FRESH, REPLACED, STORED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ..platform.protocols import Buffer, Bytes
    from .volume import Volume

    # Permissions, links, owner, group, and three times in microseconds since 1970.
    Details = tuple[int, int, int, int, int, int, int]

    class Rewrite(Protocol):
        """New content for a file, which the card does not show yet."""

        def content(self) -> "Node": ...

        def with_room(self, size: int, keep: bool = False) -> "Node":
            """The content, after a `reserve`. If that finds no room, the rewrite is given up."""
            ...


# Why a handle's node is no longer the volume's.
EVICTED = const(1)
REMOVED = const(2)
ABANDONED = const(3)  # A rewrite found no room; readers go back to the old content.

DIRECT_BYTES = const(2048)  # A whole buffer this large skips the cache.
_SLICE_BYTES = const(65536)  # Part of one does only if it is worth allocating a slice.
_SPAN_BLOCKS = const(8192)  # Keeps `span` a small integer.


class Node:
    """A format supplies `locate`, `reserve`, `shrink`, `save`, `stat` and `identity`."""

    # Each attribute that an instance has costs time to make, so most start out as the class's.
    handles = 0
    used_at = 0  # The volume's count of uses.
    written_at = -1  # The volume's count of syncs when a handle last changed it.
    remembered: "bytes | None" = None  # Its `identity` when it was evicted.
    created_at = -1  # The cache's count of commits then, if it was in this mount.
    synchronous = False
    keep = False  # It is a log, and keeps spare blocks.
    skew = 0  # Bytes of the first block that come before the data.
    run_index = run_start = run_count = 0  # The extent last located.
    span = 0  # Contiguous bytes from the last `seek`.
    tail = 0  # The sector of the last append.
    room = 0  # Bytes left in it.
    ahead = 0  # Bytes left in it and in the sectors allocated right after it.
    read_end = 0

    def __init__(self, volume: "Volume", number: int, kind: int = 0, size: int = 0) -> None:
        self.volume = volume
        self.blocks = volume.blocks
        self.number = number
        self.kind = kind
        self.size = size
        self.gone = 0
        self.dirty = False  # The size or times have yet to be saved.
        self.draft: Rewrite | None = None

    def content(self) -> "Node":
        """What handles read and write: during a rewrite, the new content."""
        return self.draft.content() if self.draft is not None else self

    def reserve(self, size: int, keep: bool = False) -> None:
        """Allocate blocks for `size` bytes, or raise with nothing changed."""
        raise error(EOPNOTSUPP, "this format cannot hold blocks in reserve")

    def flushed_size(self) -> int:
        return self.size

    def mend(self) -> None:
        """After an interruption: forget where the next append would have gone."""
        self.ahead = 0

    def verify_data(self) -> None:
        """Test the located extent's checksum, where extents have them."""

    if TYPE_CHECKING:

        def locate(self, index: int) -> None:
            """Set the `run_` fields to the extent that holds the file's block `index`."""

        def shrink(self, size: int) -> None:
            """Cut the file to `size` and free the blocks beyond."""

        def save(self) -> None:
            """Store the size and the time of change, within the caller's step."""

        def stat(self) -> "Details": ...

        def identity(self) -> bytes:
            """What tells this file from a later one with the same number."""
            ...

    def seek(self, position: int) -> int:
        """Return the sector that holds a byte, and set `span` and `blocks.at`.

        Returning all three would allocate, in every read and write.
        """
        blocks = self.blocks
        position += self.skew
        index = position >> blocks.shift
        if not 0 <= index - self.run_index < self.run_count:
            self.locate(index)
        index -= self.run_index
        position &= blocks.size - 1
        count = self.run_count - index
        self.span = ((count if count < _SPAN_BLOCKS else _SPAN_BLOCKS) << blocks.shift) - position
        return blocks.sector(self.run_start + index, position)

    def peek(self, sector: int, left: int, wanted: int) -> "Bytes":
        """After a `seek`, return its sector, and cut `span` to that and to the `left` bytes.

        On a miss, up to `wanted` bytes are read ahead.
        """
        blocks = self.blocks
        at = blocks.at
        if self.span < left:
            left = self.span
        if self.volume.verify:
            self.verify_data()
            blocks.at = at
        self.span = min(left, blocks.sector_size - at)
        if not self.run_start:  # A hole.
            return bytes(blocks.sector_size)
        wanted = at + (wanted if wanted < left else left)
        return blocks.cache.read(sector, ((wanted - 1) >> blocks.sector_shift) + 1)

    def read(self, position: int, buf: "Buffer", count: int) -> int:
        left = self.size - position
        count = min(count, left)
        wanted = left if position == self.read_end and self.kind == FILE else count
        direct = count >= DIRECT_BYTES
        self.read_end = position + count
        done = 0
        while done < count:
            sector = self.seek(position + done)
            moved = min(count - done, self.span)
            if direct and self.run_start and (piece := self._direct_piece(buf, done, moved)):
                if self.volume.verify:
                    self.verify_data()
                direct = self.blocks.cache.read_direct(sector, piece)  # type: ignore
                moved = len(piece) if direct else 0
            else:
                view = self.peek(sector, left - done, wanted - done)
                moved = min(moved, self.span)
                copy(buf, done, view, self.blocks.at, moved)
            done += moved
        return done

    def read_bytes(self, position: int, count: int) -> bytes:
        buf = bytearray(max(min(count, self.size - position), 0))
        self.read(position, buf, len(buf))
        return bytes(buf)

    def append(self, buf: "Bytes", count: int) -> None:
        """The short way for at most a sector, and at most `ahead` bytes."""
        cache = self.blocks.cache
        done = count if count < self.room else self.room
        if done:
            cache.begin(1)
            copy(cache.change(self.tail), cache.size - self.room, buf, 0, done)
        self.room -= count
        if self.room < 0:
            cache.finish(self.tail)
            self.tail += 1
            copy(cache.change(self.tail, FRESH), 0, buf, done, -self.room)
            self.room += cache.size
        self.ahead -= count
        self.size += count
        self.dirty = True

    def window(self) -> int:
        """Return where in the cache's pool `span` more bytes may be put, for `appended` to take."""
        offset = self.blocks.cache.dirty_offset(self.tail)
        self.span = self.room if offset and self.ahead else 0
        return offset + self.blocks.sector_size - self.room

    def appended(self, count: int) -> None:
        """Take note of bytes that were put straight into the tail, or after it into the spool."""
        cache = self.blocks.cache
        if self.room:
            cache.change(self.tail)
        else:
            sectors = cache.adopt(self.tail + 1, count)
            cache.torn = True
            self.tail += sectors
        cache.torn = True  # Until the caller has emptied the window.
        self.room = (self.room - count) % cache.size
        self.ahead -= count
        self.size += count
        self.dirty = True

    def write(self, position: int, buf: "Bytes", count: int) -> None:
        """Write all of it or, if there is no room, none."""
        self.ahead = 0
        self.reserve(position + count)
        self.dirty = True
        while self.size < position:  # No format here may show what the blocks held before.
            gap = min(position - self.size, 2 * DIRECT_BYTES - self.size % DIRECT_BYTES)
            self.store(self.size, bytes(gap), gap)
        self.store(position, buf, count)

    def store(self, position: int, buf: "Bytes", count: int) -> None:
        """Write into allocated blocks, a step for each sector."""
        cache = self.blocks.cache
        done = 0
        while done < count:
            sector = self.seek(position)
            at = self.blocks.at
            moved = min(count - done, self.span)
            self.ahead = 0
            if count >= DIRECT_BYTES and (piece := self._direct_piece(buf, done, moved)):
                cache.write_direct(sector, piece)
                moved = len(piece)
                if position + moved > self.size:
                    self.tail = sector + moved // cache.size - 1
                    self.room = 0
                    self.ahead = (self.span - moved) & -cache.size
            else:
                moved = min(moved, cache.size - at)
                content = REPLACED if moved == cache.size else STORED
                # Small blocks may share the sector with another file's.
                owned = (at + self.span) & -cache.size
                if owned and position + moved > self.size:
                    if self.tail == sector - 1:
                        cache.finish(self.tail)
                    self.tail = sector
                    self.room = cache.size - at - moved
                    self.ahead = owned - at - moved
                    if not at and position >= self.size:
                        content = FRESH
                cache.begin(1)
                copy(cache.change(sector, content), at, buf, done, moved)
                if at + moved == cache.size or position + moved <= self.size:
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

    def _direct_piece(self, buf: "Bytes", done: int, count: int) -> "Bytes | None":
        """The whole sectors of `buf` that it pays to move past the cache, after a `seek`."""
        if self.blocks.at or self.kind != FILE:
            return None
        count &= -self.blocks.sector_size
        if count == len(buf):
            return buf
        return memoryview(buf)[done : done + count] if count >= _SLICE_BYTES else None
