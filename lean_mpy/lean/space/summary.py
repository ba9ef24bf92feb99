"""The summary: a digest of every piece of the bitmap, kept in the journal's file.

The bitmap has no checksums, and a sector of it that the card has zeroed would offer blocks that are
in use. So no chunk is believed until it matches the summary, which changes in the same commits. The
digests also tell which pieces are full or empty, so room is found without reading the bitmap.

A *piece* is one chunk, or 2**shift of them if the journal's file has no room for more digests.
"""

from builtins import min  # As a global, it is found five times faster.
from struct import pack_into

from ...errors import EIO
from ...layout.journal import (
    ENTRIES,
    FINAL,
    GENERATION,
    MOST_SUMMARY_SECTORS,
    SEAL_FROM_END,
    SHARE_SEED,
    TAG,
    TAG_MASK,
)
from ...platform.kernels import copy, digest, get32, zero
from ...platform.runtime import const
from ...platform.scans import add64, is_zero
from ...storage.device import READ_TRIES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...platform.protocols import Buffer, Bytes
    from .allocator import Allocator

EMPTY = const(0)  # The digest of a piece with no block in use.
_READ_AHEAD = const(8)


class Summary:
    first = 0  # Its sector. With none, as during a repair, the bitmap is taken at its word.
    shift = 0

    def __init__(self, allocator: "Allocator") -> None:
        self.allocator = allocator
        self.cache = allocator.blocks.cache
        self.per_sector = (self.cache.size - ENTRIES - SEAL_FROM_END) // 4
        self.full = -1  # The digest of a piece with every block in use.
        self.due = bytearray(4)
        self.found = bytearray(4)

    def sectors(self, shift: int) -> int:
        return ((self.allocator.chunks - 1) >> shift) // self.per_sector + 1

    def shift_for(self, room: int) -> int:
        shift = 0
        while self.sectors(shift) > min(room, MOST_SUMMARY_SECTORS):
            shift += 1
        return shift

    def place(self, first: int, end: int) -> None:
        """In the sectors that the journal's file has after its slots."""
        self.first, self.shift, self.full = first, self.shift_for(end - first), 0
        ones = b"\xff" * self.allocator.chunk_size
        for chunk in range(1 << self.shift):
            self.full ^= self.share(chunk, ones, 0)

    def share(self, chunk: int, view: "Bytes", at: int) -> int:
        """What a chunk adds to its piece's digest, by exclusive or."""
        end = at + self.allocator.chunk_size
        if is_zero(view, at, end):
            return EMPTY
        pack_into("<I", self.due, 0, SHARE_SEED + chunk % (1 << self.shift))
        digest(self.due, view, at, end)
        self.due[3] &= 0x3F  # A small integer, on a board too.
        return get32(self.due, 0) | 1

    def tag(self, index: int, state: int) -> int:
        return (get32(self.allocator.header, GENERATION) + index) & TAG_MASK | state

    def seal(self, view: "Buffer") -> None:
        zero(self.due, 0, 4)
        digest(self.due, view, 0, len(view) - SEAL_FROM_END)
        copy(view, len(view) - SEAL_FROM_END, self.due, 0, 4)

    def is_whole(self, view: "Bytes", tag: int) -> bool:
        zero(self.due, 0, 4)
        digest(self.due, view, 0, len(view) - SEAL_FROM_END)
        copy(self.found, 0, view, len(view) - SEAL_FROM_END, 4)
        return self.due == self.found and get32(view, TAG) == tag

    def read(self, index: int, ahead: int = 1) -> memoryview:
        """One of its sectors. If that is lost, or of an older generation, it is made again."""
        cache = self.cache
        for tries in range(2 * READ_TRIES):
            if tries == READ_TRIES:
                from .rebuilding import rebuild

                rebuild(self)
            try:
                view = cache.read(self.first + index, ahead)
                if cache.dirty_offset(self.first + index):
                    return view
                if self.is_whole(view, self.tag(index, FINAL)):
                    return view
                cache.discard(self.first + index)
            except OSError as fault:
                if fault.errno != EIO or cache.disk.failed:
                    raise
        raise self.allocator.blocks.damage("journal", self.allocator.journal_start)

    def skip(self, chunk: int, value: int, searching: bool = False) -> int:
        """Pass over pieces that have this digest, as far as one sector of the summary goes."""
        if not self.first or chunk >= self.allocator.chunks:
            return chunk
        index = (chunk >> self.shift) // self.per_sector
        slot = (chunk >> self.shift) % self.per_sector
        view = self.read(index, 1 if slot else min(_READ_AHEAD, self.sectors(self.shift) - index))
        if searching and is_zero(view, 0, TAG):
            slot = self.per_sector
        while slot < self.per_sector and get32(view, ENTRIES + 4 * slot) == value:
            slot += 1
        end = min((index * self.per_sector + slot) << self.shift, self.allocator.chunks)
        return end if end > chunk else chunk

    def vouches_for(self, chunk: int) -> bool:
        """Whether the chunk is as recorded. If so, that is how it now lies in the cache."""
        allocator, piece = self.allocator, chunk >> self.shift
        is_dirty = self.cache.dirty_offset(allocator.sector(chunk << allocator.chunk_shift))
        if not self.first or (is_dirty and not allocator.blocks.down):
            return True
        due = get32(self.read(piece // self.per_sector), ENTRIES + 4 * (piece % self.per_sector))
        for _ in range(READ_TRIES):
            found = 0
            for i in range(1, 1 + (1 << self.shift)):  # The chunk itself comes last.
                other = (piece << self.shift) + (chunk + i) % (1 << self.shift)
                if other < allocator.chunks:
                    view = self.cache.read(allocator.sector(other << allocator.chunk_shift))
                    found ^= self.share(other, view, allocator.blocks.at)
            if found == due:
                return True
            self.cache.distrust()
        return False

    def update(self, chunk: int, pieces: int, change: int, freed: int) -> None:
        """Within a step: the digests of these pieces differ by `change`. They share a sector."""
        if self.first:
            index = (chunk >> self.shift) // self.per_sector
            self.read(index)
            view = self.cache.change(self.first + index)
            at = ENTRIES + 4 * ((chunk >> self.shift) % self.per_sector)
            for entry in range(at, at + 4 * pieces, 4):
                pack_into("<I", view, entry, get32(view, entry) ^ change)
            add64(view, freed)
            self.seal(view)

    def give_up(self) -> None:
        """Before the bitmap is changed without it: from the next commit on, none of it counts."""
        header = self.allocator.header
        pack_into("<I", header, GENERATION, (get32(header, GENERATION) + 1) & TAG_MASK)
        self.first = 0
