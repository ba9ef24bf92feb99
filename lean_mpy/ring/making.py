"""Making a ring, or making it whole again, with the large code. No file loses a byte here.

A new file gets its ring's name last, so a cut leaves work that the next try takes up.
"""

from ..errors import EEXIST, EINVAL, ENOSPC, ENOTDIR, error
from ..layout.inode import ATTRIBUTES, BLOCK_COUNT, INLINE_ATTRIBUTES, INODE_SIZE, LINKS
from ..layout.ring import (
    DIGITS,
    MOST_FILES,
    RING_FLAGS,
    SUFFIX,
    UNUSED_NAME_BYTES,
    UNUSED_PREFIX,
    USED_NAME_BYTES,
)
from ..lean.filesystem import LeanVfs
from ..lean.volume import LeanVolume
from ..platform.runtime import const
from .journal import PRIMARY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import RingDevice

_UNFINISHED = const("unfinished.tmp")
_FLAGS = RING_FLAGS & ~INLINE_ATTRIBUTES  # Every new file has that one.
_LARGEST_FILE = const(1023 << 20)  # Sizes stay small integers.
_MODE_KIND = const(0xF000)
_MODE_FILE = const(0x8000)
_MODE_FOLDER = const(0x4000)


def make_ring(bdev: "RingDevice", first: int, path: str, files: int, file_size: int) -> None:
    """`first` is the sector at which a ring log takes the volume to start."""
    if not 2 <= files <= MOST_FILES:
        raise ValueError("a ring has 2 to %d files" % MOST_FILES)
    if not 0 < file_size <= _LARGEST_FILE:
        raise ValueError("file_size must be from 1 byte to 1023 MiB")
    maker = _Maker(bdev)
    maker.mount()
    try:
        maker.make(first, path, files, file_size)
    finally:
        maker.umount()


def _is_ring_name(name: bytes) -> bool:
    unused = len(name) == UNUSED_NAME_BYTES and name.startswith(UNUSED_PREFIX)
    numbered = len(name) == USED_NAME_BYTES and name[:DIGITS].isdigit()
    return (unused or numbered) and name.endswith(SUFFIX)


class _Maker(LeanVfs):
    def make(self, first: int, path: str, files: int, file_size: int) -> None:
        volume = self._enter()
        blocks = volume.blocks
        usual = isinstance(volume, LeanVolume) and volume.superblock.primary == PRIMARY
        if not usual or volume.summed or not blocks.simple or volume.disk.first != first:
            raise error(
                EINVAL, "a ring log cannot use a GPT, extent checksums or other block sizes"
            )
        volume.start_writing()  # Whatever the ring could not make sense of is put in order.
        folder = self._make_folder(path)
        listed = [str(e[0]) for e in self.ilistdir(folder, True) if e[1] == _MODE_FILE]
        names: list[str] = sorted([name for name in listed if _is_ring_name(name.encode())])
        if len(names) > files:
            raise error(EINVAL, "the ring has %d files: remove some to have fewer" % len(names))
        wanted = -(-file_size // blocks.size)
        rooms = [self._room(folder + name) for name in names]
        if rooms and min(rooms) > wanted:
            size = min(rooms) * blocks.size
            raise error(EINVAL, "the ring's files hold %d bytes, and cannot be made smaller" % size)
        if _UNFINISHED in listed and not self.stat(folder + _UNFINISHED)[6]:
            self.remove(folder + _UNFINISHED)
        missing = sum([max(wanted - room, 0) for room in rooms])
        missing += (files - len(names)) * (wanted + 1)
        if missing > volume.free_blocks():
            sizes = (missing * blocks.size, volume.free_blocks() * blocks.size)
            raise error(ENOSPC, "the ring needs %d bytes more, and the card has %d free" % sizes)
        for name, room in zip(names, rooms):
            if room < wanted:
                with self.open(folder + name, "ab") as file:
                    file.reserve(file_size)
        number = 0
        while len(names) < files:
            number += 1
            unused = "%s%04d%s" % (UNUSED_PREFIX.decode(), number, SUFFIX.decode())
            if unused not in names:
                self._add_file(folder, unused, file_size)
                names.append(unused)
        if len(max(names)) == UNUSED_NAME_BYTES:
            used = "%010d%s" % (1, SUFFIX.decode())
            self.rename(folder + min(names), folder + used)

    def _make_folder(self, path: str) -> str:
        folder = "/"
        for name in path.split("/"):
            if name in (".", ".."):
                raise error(EINVAL, "a ring's path cannot hold . or ..")
            if name:
                folder += name
                try:
                    self.mkdir(folder)
                except OSError as fault:
                    if fault.errno != EEXIST:
                        raise
                if self.lstat(folder)[0] & _MODE_KIND != _MODE_FOLDER:
                    raise error(ENOTDIR, "%s is not a folder" % folder)
                folder += "/"
        return folder

    def _room(self, path: str) -> int:
        """How many blocks of data a file of the ring has."""
        blocks, number = self._enter().blocks, self.stat(path)[1]
        flagged = blocks.get(number, ATTRIBUTES) & RING_FLAGS == RING_FLAGS
        plain = blocks.get(number, INODE_SIZE) == blocks.size - INODE_SIZE - 4
        if not flagged or not plain or blocks.get(number, LINKS) != 1:
            raise error(EINVAL, "%s was added, linked or given attributes: rename it" % path)
        return blocks.get(number, BLOCK_COUNT) - 1

    def _add_file(self, folder: str, name: str, file_size: int) -> None:
        with self.open(folder + _UNFINISHED, "xb") as file:
            file.reserve(file_size)
        self.chflags(folder + _UNFINISHED, _FLAGS)
        self.rename(folder + _UNFINISHED, folder + name)
