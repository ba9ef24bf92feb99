"""An inode's fields, and reading and writing a file that may have holes."""

from struct import pack

from ..errors import EFBIG, ENOSPC, error
from ..layout.inode import DIRECTORY, FILE, SYMLINK
from ..platform.kernels import copy
from ..platform.runtime import const
from .blockmap import POINTER_BYTES, POINTERS, BlockMap

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Buffer, Bytes
    from .volume import Ext2Volume

MODE = const(0)
LINKS = const(26)
DELETED = const(20)
FLAGS = const(32)
GENERATION = const(100)
ATTRIBUTE_BLOCK = const(104)
OLD_SIZE = const(128)  # Of an inode. A larger one says here how much more of it is in use.
_SECTORS = const(28)
_SIZE = const(4)
_SIZE_HIGH = const(108)

# Fields in two parts: the offsets of the old one, and of what was added later.
OWNER = (2, 120)
GROUP = (24, 122)
ACCESSED = (8, 140)
CHANGED = (12, 132)
MODIFIED = (16, 136)

MODES = {FILE: 0x8000, DIRECTORY: 0x4000, SYMLINK: 0xA000}
_KINDS = {0x8000: FILE, 0x4000: DIRECTORY, 0xA000: SYMLINK}
_SPECIAL = (0x1000, 0x2000, 0x6000, 0xC000)


class Inode(BlockMap):
    def __init__(self, volume: "Ext2Volume", number: int, kind: int = 0) -> None:
        """With `kind`, the inode is new, and its mode is yet to be written."""
        super().__init__(volume, number, kind)
        self.home, self.at = volume.groups.place(number)
        self.sectors = self.get("<I", _SECTORS)
        if not kind:
            form = self.get("<H", MODE) & 0xF000
            self.kind = _KINDS.get(form, form)
            self.size = self.get("<I", _SIZE)
            if self.kind == FILE:
                self.size |= self.get("<I", _SIZE_HIGH) << 32
            limit = volume.max_size if self.kind == FILE else self.sectors * 512 + POINTER_BYTES
            if not self.get("<H", LINKS) or self.size > limit:
                raise self.blocks.damage("inode", self.home)
            if form not in _KINDS and form not in _SPECIAL:
                raise self.blocks.damage("inode", self.home)

    def get(self, layout: str, offset: int) -> int:
        return self.blocks.field(layout, self.home, self.at + offset)

    def set(self, layout: str, offset: int, value: int) -> None:
        self.blocks.set_field(layout, self.home, self.at + offset, value)

    def has_map(self) -> bool:
        """A short link keeps its target where the pointers would be, and a device its number."""
        return self.kind in (FILE, DIRECTORY) or (
            self.kind == SYMLINK and self.size >= POINTER_BYTES
        )

    def _has(self, offset: int) -> bool:
        return self.volume.groups.inode_size > OLD_SIZE and offset < OLD_SIZE + self.get(
            "<H", OLD_SIZE
        )

    def time(self, field: "tuple[int, int]") -> int:
        extra = self.get("<I", field[1]) if self._has(field[1]) else 0
        return (self.get("<i", field[0]) + ((extra & 3) << 32)) * 1_000_000 + (extra >> 2) // 1000

    def set_time(self, field: "tuple[int, int]", micros: int) -> None:
        seconds, rest = divmod(micros, 1_000_000)
        seconds = min(max(seconds, -(1 << 31)), (7 << 31 if self._has(field[1]) else 1 << 31) - 1)
        self.set("<I", field[0], seconds & 0xFFFFFFFF)
        if self._has(field[1]):
            self.set("<I", field[1], rest * 1000 << 2 | (seconds + (1 << 31)) >> 32)

    def stat(self) -> "tuple[int, int, int, int, int, int, int]":
        owner, group = (self.get("<H", f[0]) | self.get("<H", f[1]) << 16 for f in (OWNER, GROUP))
        mode, links = self.get("<H", MODE) & 0o7777, self.get("<H", LINKS)
        return (
            mode,
            links,
            owner,
            group,
            self.time(ACCESSED),
            self.time(MODIFIED),
            self.time(CHANGED),
        )

    def identity(self) -> bytes:
        return pack("<I", self.get("<I", GENERATION))

    def add_links(self, change: int) -> None:
        self.set("<H", LINKS, max(self.get("<H", LINKS) + change, 1))
        self.set_time(CHANGED, self.volume.clock.now())

    def save(self) -> None:
        if self.kind == FILE:
            self.volume.allow_size(self.size)
            self.set("<I", _SIZE_HIGH, self.size >> 32)
        self.set("<I", _SIZE, self.size & 0xFFFFFFFF)
        self.set("<I", _SECTORS, self.sectors)
        now = self.volume.clock.now()
        self.set_time(MODIFIED, now)
        self.set_time(CHANGED, now)
        self.dirty = False

    def read(self, position: int, buf: "Buffer", count: int) -> int:
        count = max(min(count, self.size - position), 0)
        if not self.has_map():
            copy(
                buf, 0, self.blocks.fetch(self.home, self.at + POINTERS + position, count), 0, count
            )
            return count
        return super().read(position, buf, count)

    def write(self, position: int, buf: "Bytes", count: int) -> None:
        """What is skipped stays a hole."""
        self._allocate(position, position + count)
        self.store(position, buf, count)

    def _check_size(self, size: int) -> None:
        if size > self.volume.max_new_size:
            raise error(EFBIG)

    def _allocate(self, start: int, end: int) -> None:
        blocks = self.blocks
        self._check_size(end)
        self.ahead = 0
        self.dirty = True
        try:
            index = start >> blocks.shift
            while (base := index << blocks.shift) < end:
                # A block that the write will not cover, or that a reader can reach, is zeroed.
                self.provide(index, base < max(start, self.size) or base + blocks.size > end)
                index += 1
        except OSError as fault:
            if fault.errno == ENOSPC and not blocks.cache.disk.failed:
                self.shrink(self.size)
            raise

    def truncate(self, size: int) -> None:
        self._check_size(size)
        self.shrink(min(size, self.size))
        self.size = size
        self.dirty = True

    def shrink(self, size: int) -> None:
        blocks = self.blocks
        self.size = size
        self.ahead = 0
        self.save()
        self.cut_map(-(-size >> blocks.shift))
        self.set("<I", _SECTORS, self.sectors)
        if tail := size & (blocks.size - 1):  # Beyond the end, a block must hold zeros.
            self.locate(size >> blocks.shift)
            if self.run_start:
                blocks.store(self.run_start, tail, bytes(blocks.size - tail))
        blocks.cache.commit()
