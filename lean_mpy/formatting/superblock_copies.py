"""Looking for superblocks wherever any version, or any formatter, may have put one."""

from struct import unpack_from

from ..errors import EIO
from ..layout.inode import INODE_EXTENTS, INODE_MAGIC, MAGIC_AT
from ..layout.superblock import MAGIC
from ..lean.superblock import Superblock, read_superblock
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..storage.disk import Disk

SEARCH_END = const(131072 + 512)  # As far as a primary superblock may lie.
_TRACE_END = const(512 << 10)  # As far as the first inodes do, in all but huge bands.
_SMALLEST_BAND = const(1 << 20)
_LARGEST_IMAGE_MIB = const(512)
_PIECE_BYTES = const(4096)

# Where older versions keep what it takes to recognise a superblock.
_OLD_PRIMARY = const(112)
_OLD_SHIFT = const(160)
_V2_PRIMARY = const(104)
_V2_SHIFT = const(10)


class AnySuperblock(Superblock):
    """Of an older version, only what recognises it is right, with its UUID and label."""

    def __init__(self, offset: int, head: bytes) -> None:
        super().__init__(offset, head)
        if self.version == 2:
            self.shift, self.length = head[_V2_SHIFT], 512
            self.primary, self.backup = unpack_from("<II", head, _V2_PRIMARY)
        elif self.version < 0x100:
            self.shift = head[_OLD_SHIFT] if self.version > 6 else 9
            self.length = 1 << self.shift
            self.primary, self.backup = unpack_from("<QQ", head, _OLD_PRIMARY)


def pieces(disk: "Disk", start: int, end: int) -> "Iterator[tuple[int, bytes]]":
    """Yield the offset and content of every 512 bytes in a range that can be read."""
    size = disk.sector_size
    sector, last = start // size, min(-(-end // size), disk.sectors)
    buf = memoryview(bytearray(_PIECE_BYTES))
    singles_until = 0
    disk.sync()
    while sector < last:
        run = buf[: min(_PIECE_BYTES, (last - sector) * size)]
        if sector < singles_until:
            run = buf[: size if disk.read_if_sound(sector, buf[:size]) else 0]
        else:
            try:
                disk.read(sector, run)
            except OSError as fault:
                if fault.errno != EIO:
                    raise
                singles_until = sector + len(run) // size
                continue
        for at in range(0, len(run), 512):
            yield sector * size + at, bytes(run[at : at + 512])
        sector += max(len(run) // size, 1)


def find_copies(disk: "Disk", thorough: bool = True) -> "Iterator[Superblock]":
    """Yield primary superblocks, then backups. `thorough` goes on to look in unusual places."""
    for offset, piece in pieces(disk, 0, SEARCH_END):
        if offset and piece.startswith(MAGIC, MAGIC_AT):
            if found := read_superblock(disk, offset, AnySuperblock):
                if offset == found.primary << found.shift:
                    yield found
    # The backup ends the first band, whose size is a power of two, or else the volume.
    size = disk.sectors * disk.sector_size
    ends = [size] + [_SMALLEST_BAND << n for n in range(28) if _SMALLEST_BAND << n < size]
    offsets = {((end >> shift) - 1) << shift for end in ends for shift in range(8, 17)}
    missing = True
    for offset in sorted(offsets):
        if offset > 0 and (found := read_superblock(disk, offset, AnySuperblock)):
            missing = False
            yield found
    block_size = _block_size(disk) if missing and thorough else 0
    if block_size:  # A volume of less than a band, copied to a larger device?
        for block in range(1, min(max(8 * block_size, 4096), size // block_size)):
            if found := read_superblock(disk, block * block_size, AnySuperblock):
                yield found
                return
        for mib in range(1, min(_LARGEST_IMAGE_MIB, size >> 20) + 1):
            if found := read_superblock(disk, (mib << 20) - block_size, AnySuperblock):
                yield found
                return


def _block_size(disk: "Disk") -> int:
    """As told by the first inode that knows its own block; 0 if there is none."""
    for offset, piece in pieces(disk, 0, _TRACE_END):
        for at in (0, 256):
            if piece.startswith(INODE_MAGIC, at + MAGIC_AT):
                number = unpack_from("<Q", piece, at + INODE_EXTENTS)[0]
                for shift in range(8, 17):
                    if number << shift == offset + at:
                        return 1 << shift
    return 0
