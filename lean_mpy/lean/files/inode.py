"""The inode structure, and how much room a growing file is given."""

from struct import pack_into, unpack_from

from ...errors import ENOSPC, error
from ...platform.kernels import checksum, copy, zero
from ...platform.runtime import const, load
from ...volume.node import FILE
from ..journal.commits import TRIM
from .extents import EXTENT_COUNT, INODE_EXTENTS, INODE_SIZE, Extents

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume

LINKS = const(16)
ATTRIBUTES = const(28)
SIZE = const(32)
TIMES = const(48)  # Access, status change, modification, creation.
FORK = const(96)
_CHANGED = const(56)
_MODIFIED = const(64)
_CREATED = const(72)

SYSTEM = const(1 << 13)
ARCHIVE = const(1 << 14)
SYNC = const(1 << 15)
PREALLOC = const(1 << 18)
INLINE_ATTRIBUTES = const(1 << 19)
KIND_SHIFT = const(29)
KIND_FORK = const(4)

_PREALLOC_BYTES = const(1 << 20)


class Inode(Extents):
    keep: bool  # Whether blocks beyond the end stay when the file is closed.
    # Hints for a directory: see entries.py.
    last_found = first_hole = no_room_before = no_room_for = 0

    def __init__(self, volume: "LeanVolume", home: int) -> None:
        """`read_map` comes next."""
        super().__init__(volume, home)
        self.home = home

    def read_map(self) -> None:
        blocks = self.blocks
        home = self.home
        slots = self.volume.inode_slots
        if not self.volume.allocator.holds(home, 1) or not blocks.is_sealed(
            home, INODE_SIZE, b"NODE"
        ):
            raise blocks.damage("inode", home)
        view = blocks.read(home)
        at = blocks.at
        used = view[at + EXTENT_COUNT]
        flags, self.size, self.block_count = unpack_from("<IQQ", view, at + ATTRIBUTES)
        self.number = unpack_from("<Q", view, at + INODE_EXTENTS)[0]
        sizes = unpack_from("<%dI" % min(used, slots), view, at + INODE_EXTENTS + 8 * slots)
        self.direct_blocks = sum(sizes)
        self.kind = flags >> KIND_SHIFT
        self.skew = blocks.size if flags & INLINE_ATTRIBUTES else INODE_SIZE
        self.keep = bool(flags & PREALLOC)
        self.synchronous = bool(flags & SYNC)
        self.table = self.table_index = self.slot = self.run_count = self.ahead = 0
        if not (
            0 < used <= slots
            and min(sizes)
            and FILE <= self.kind <= KIND_FORK
            and self.direct_blocks <= self.block_count <= blocks.count
            and (used == slots or self.direct_blocks == self.block_count)
            and self.blocks_for(self.size) <= self.block_count
        ):
            raise blocks.damage("inode", home)

    def blocks_for(self, size: int) -> int:
        return ((size + self.skew - 1) >> self.blocks.shift) + 1

    def identity(self) -> bytes:
        view = self.blocks.read(self.number)
        return bytes(view[self.blocks.at + _CREATED : self.blocks.at + _CREATED + 8])

    def stat(self) -> "tuple[int, int, int, int, int, int, int]":
        view = self.blocks.read(self.number)
        links, owner, group, flags = unpack_from("<IIII", view, self.blocks.at + LINKS)
        accessed, changed, modified = unpack_from("<qqq", view, self.blocks.at + TIMES)
        return flags & 0o7777, links, owner, group, accessed, modified, changed

    def save(self) -> None:
        view = self.blocks.change(self.home)
        at = self.blocks.at
        now = self.volume.clock.advance()
        pack_into("<Q", view, at + SIZE, self.size)
        copy(view, at + _CHANGED, now, 0, 8)
        copy(view, at + _MODIFIED, now, 0, 8)
        # By bytes, since the whole word would be a big integer on a board.
        view[at + ATTRIBUTES + 1] |= ARCHIVE >> 8
        if self.keep:
            view[at + ATTRIBUTES + 2] |= PREALLOC >> 16
        zero(view, at, at + 4)
        checksum(view, at, view, at + 4, at + INODE_SIZE)
        self.dirty = False

    def seal(self) -> None:
        """Bring checksums up to date after a direct change to the inode's block."""
        self.blocks.seal(self.home, INODE_SIZE)

    def set(self, layout: str, offset: int, value: int) -> None:
        """Change a field that is not part of the map, within the caller's step."""
        self.blocks.put(layout, self.number, offset, value)
        self.blocks.put("8s", self.number, _CHANGED, bytes(self.volume.clock.advance()))
        self.blocks.seal(self.number, INODE_SIZE)

    def add_links(self, change: int) -> None:
        self.set("<I", LINKS, min(max(self.blocks.get(self.number, LINKS) + change, 0), 0xFFFFFFFF))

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
        needed = self.blocks_for(size)
        if needed > self.block_count:
            before = self.block_count
            try:
                wanted = self._plan(needed, keep)
                while self.block_count < needed:
                    self.grow(wanted - self.block_count)
            except OSError as fault:
                if fault.errno == ENOSPC and not self.blocks.cache.disk.failed:
                    load("lean.files.freeing").undo_growth(self, before)
                raise
        if keep:
            load("lean.files.freeing").keep_reserved(self)

    def _plan(self, needed: int, exact: bool) -> int:
        """Return how many blocks the file should grow to."""
        volume = self.volume
        free = volume.allocator.free
        if needed - self.block_count > free:
            raise error(ENOSPC)
        most = _PREALLOC_BYTES >> self.blocks.shift
        if self.draft:
            load("lean.files.draft").give_home(self)
        elif self.keep and needed - self.block_count <= most:
            volume.cache.begin(1)  # The card must have the flag that explains the spare blocks.
            self.save()
        else:
            volume.journal.add(2 * self.number + TRIM)
        # Most small files are written once, so the first block of data comes alone.
        if exact or volume.summed or not (self.keep or self.block_count > 1):
            return needed
        # Double, or add half if what is not used will stay with the file.
        extra = min(self.block_count >> self.keep, most)
        return max(needed, self.block_count + min(max(extra, volume.prealloc), free >> 4))

    def shrink(self, size: int) -> None:
        load("lean.files.freeing").truncate(self, size)
