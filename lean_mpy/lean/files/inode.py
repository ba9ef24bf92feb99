"""The inode structure, and how much room a growing file is given."""

from struct import pack_into, unpack_from

from ...errors import ENOSPC, error
from ...layout.inode import (
    ACCESSED,
    ARCHIVE,
    ATTRIBUTES,
    CHANGED,
    CREATED,
    EXTENT_COUNT,
    FILE,
    INLINE_ATTRIBUTES,
    INODE_EXTENTS,
    INODE_MAGIC,
    INODE_SIZE,
    KIND_FORK,
    KIND_SHIFT,
    LINKS,
    MAGIC_AT,
    MODIFIED,
    PREALLOC,
    SIZE,
    SYNC,
)
from ...platform.kernels import checksum, copy, zero
from ...platform.runtime import const
from ..journal.commits import TRIM
from .extents import Extents

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...volume.node import Details
    from ..volume import LeanVolume
    from .draft import Draft

_PREALLOC_BYTES = const(1 << 20)
_BUSY_BYTES = const(32 << 10)


class Inode(Extents):
    draft: "Draft | None"  # type: ignore
    keep: bool  # Whether blocks beyond the end stay when the file is closed.
    # The entry by which it was last found: its directory's number, and where in that it lies.
    parent = position = 0
    # Hints for a directory: see names/entries.py.
    first_hole = no_room_before = no_room_for = 0

    def __init__(self, volume: "LeanVolume", home: int) -> None:
        """`read_map` comes next."""
        super().__init__(volume, home)
        self.home = home
        self.name = b""  # Of that entry, while it stands.

    def read_map(self) -> None:
        blocks = self.blocks
        home = self.home
        slots = self.volume.inode_slots
        if not self.volume.allocator.holds(home, 1):
            raise blocks.damage("inode", home)
        if not blocks.is_sealed(home, INODE_SIZE, INODE_MAGIC):
            raise blocks.damage("inode", home)
        view = blocks.read(home)
        self.verified_at = blocks.cache.turnover
        at = blocks.at
        used = view[at + EXTENT_COUNT]
        flags, self.size, self.block_count = unpack_from("<IQQ", view, at + ATTRIBUTES)
        self.number = unpack_from("<Q", view, at + INODE_EXTENTS)[0]
        sizes = unpack_from("<8I" if slots == 8 else "<6I", view, at + INODE_EXTENTS + 8 * slots)[
            :used
        ]
        self.direct_blocks = sum(sizes)
        self.saved_size = self.size
        self.kind = flags >> KIND_SHIFT
        self.skew = blocks.size if flags & INLINE_ATTRIBUTES else INODE_SIZE
        self.keep = flags & PREALLOC != 0
        self.synchronous = flags & SYNC != 0
        self.table = self.table_index = self.slot = self.run_count = self.ahead = 0
        if not (
            0 < used <= slots
            and 0 not in sizes
            and FILE <= self.kind <= KIND_FORK
            and self.direct_blocks <= self.block_count <= blocks.count
            and (used == slots or self.direct_blocks == self.block_count)
            and self.blocks_for(self.size) <= self.block_count
        ):
            raise blocks.damage("inode", home)

    def blocks_for(self, size: int) -> int:
        return ((size + self.skew - 1) >> self.blocks.shift) + 1

    def flushed_size(self) -> int:
        return min(self.saved_size, self.size)

    def identity(self) -> bytes:
        self.verify()
        return self.blocks.fetch(self.number, CREATED, 8)

    def stat(self) -> "Details":
        self.verify()
        view = self.blocks.read(self.number)
        links, owner, group, flags = unpack_from("<IIII", view, self.blocks.at + LINKS)
        accessed, changed, modified = unpack_from("<qqq", view, self.blocks.at + ACCESSED)
        return flags & 0o7777, links, owner, group, accessed, modified, changed

    def save(self) -> None:
        self.verify()
        time = self.volume.clock.advance()
        view = self.blocks.change(self.home)
        at = self.blocks.at
        self.blocks.cache.torn = True
        pack_into("<Q", view, at + SIZE, self.size)
        copy(view, at + CHANGED, time, 0, 8)
        copy(view, at + MODIFIED, time, 0, 8)
        # By bytes, since the whole word would be a big integer on a board.
        view[at + ATTRIBUTES + 1] |= ARCHIVE >> 8
        view[at + ATTRIBUTES + 2] |= self.keep * (PREALLOC >> 16)
        zero(view, at, at + MAGIC_AT)
        checksum(view, at, view, at + MAGIC_AT, at + INODE_SIZE)
        self.blocks.cache.torn = False
        if self.size > self.saved_size:
            self.blocks.cache.bytes_at_stake += self.size - self.saved_size
        self.saved_size = self.size
        self.dirty = False

    def seal(self) -> None:
        """Bring checksums up to date after a direct change to the inode's block."""
        self.blocks.seal(self.home, INODE_SIZE)

    def set(self, layout: str, offset: int, value: int) -> None:
        """Change a field that is not part of the map, within the caller's step."""
        self.verify()
        self.blocks.put(layout, self.home, offset, value)
        self.blocks.put("8s", self.home, CHANGED, bytes(self.volume.clock.advance()))
        self.blocks.seal(self.home, INODE_SIZE)

    def links(self) -> int:
        self.verify()
        return self.blocks.get(self.home, LINKS)

    def add_links(self, change: int) -> None:
        self.set("<I", LINKS, min(max(self.links() + change, 0), 0xFFFFFFFF))

    def patch(self, position: int, data: bytes) -> None:
        """Overwrite a few bytes within the caller's step."""
        blocks = self.blocks
        done = 0
        while done < len(data):
            sector = self.seek(position + done)
            at = blocks.at
            count = min(len(data) - done, self.span, blocks.sector_size - at)
            copy(blocks.cache.change(sector), at, data, done, count)
            done += count

    def reserve(self, size: int, keep: bool = False) -> None:
        volume = self.volume
        needed = self.blocks_for(size)
        before = self.block_count
        was_restructuring, is_busy = volume.restructuring, self.dirty
        if needed > before or keep:
            volume.checkpoint(self)
        if needed > before:
            try:
                wanted = self._plan(needed, keep, is_busy)
                while self.block_count < max(needed, min(wanted, before + volume.prealloc)):
                    self.grow(wanted - self.block_count)
            except OSError as fault:
                if fault.errno == ENOSPC and not volume.disk.failed:
                    self.trim(before)
                raise
        if keep:
            self.keep = True
            volume.cache.begin(1)
            self.save()
            volume.unlist(self.home, TRIM)
        volume.restructuring = was_restructuring

    def _plan(self, needed: int, exact: bool, is_busy: bool) -> int:
        """Return how many blocks the file should grow to, having made it safe to."""
        volume = self.volume
        free = volume.allocator.free
        if needed - self.block_count > free:
            raise error(ENOSPC)
        most = _PREALLOC_BYTES >> self.blocks.shift
        if self.keep and needed - self.block_count <= most:
            volume.cache.begin(1)  # The card must have the flag that explains the spare blocks.
            self.save()
        elif self.home == self.number:  # A draft's spare is listed to be freed as a whole.
            volume.journal.add(self.number, TRIM)
        # Most small files are written once, so the first block of data comes alone.
        if exact or volume.summed or not (self.keep or self.block_count > 1):
            return needed
        # What is not used is freed again, unless it stays with the file: that grows by half.
        extra = min(self.block_count // 2, most) if self.keep else most
        if is_busy and self.block_count > volume.prealloc:  # Each time costs it a checkpoint.
            extra = max(extra, _BUSY_BYTES >> self.blocks.shift)
        return max(needed, self.block_count + min(max(extra, volume.prealloc), free >> 4))

    def shrink(self, size: int) -> None:
        """While it lasts, the job is listed in the journal, so that recovery can finish it."""
        volume = self.volume
        volume.checkpoint()
        volume.cache.begin(1)
        is_shorter = size < self.size
        self.size = size
        self.save()
        self.ahead = 0
        needed = self.blocks_for(size)
        if needed < self.block_count:
            if self.home == self.number:
                volume.journal.add(self.number, TRIM)
            self.trim(needed)
        volume.unlist(self.home, TRIM)
        volume.cache.commit()  # Until then, the bytes cut off still count as committed.
        if is_shorter and self.blocks.up:
            # An append takes the last block's other sectors for fresh: no commit may need them.
            volume.cache.changed = True
            volume.cache.commit()
