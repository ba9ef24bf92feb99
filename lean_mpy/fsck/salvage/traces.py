"""With no superblock, the inodes that are left say where the volume lies."""

from struct import unpack_from

from ...layout.inode import INODE_EXTENTS, INODE_MAGIC, INODE_SIZE, MAGIC_AT
from ...layout.superblock import HEAD_SIZE
from ...lean.files.checksummed import install
from ...lean.journal.commits import Commit, Journal, read_commit
from ...lean.seals import SealedBlocks
from ...lean.superblock import Superblock
from ...lean.volume import LeanVolume
from ...platform.kernels import checksum
from ...platform.runtime import const
from ...storage.cache import make_cache
from ...storage.disk import Disk
from ..ownership.claims import Claims
from ..ownership.ownerless import is_blank
from ..survey.rereading import Retrying
from .volumes import BUFFER_SIZE, Remains

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...platform.protocols import Device

_SMALLEST_BLOCK = const(256)
_SHIFTS = (9, 12, 10, 11, 8, 13, 14, 15, 16)  # The likeliest first.
_ENOUGH_VOTES = const(8)
_USUAL_ALIGNMENT = const(32768)  # Of a partition.
_ONE_BAND = const(62)
_COMMIT_MAGICS = (b"LMJ1", b"LMJ3")
# Where an inode has the size of its first extent, without and with extent checksums.
_PLAIN_SIZE, _SUMMED_SIZE = INODE_EXTENTS + 8 * 8, INODE_EXTENTS + 8 * 6


def _structures(run: bytes, magic: bytes) -> "Iterator[int]":
    found = run.find(magic)
    while found >= 0:
        if found % _SMALLEST_BLOCK == MAGIC_AT:
            yield found - MAGIC_AT
        found = run.find(magic, found + 1)


class Traces:
    """Show it the device's bytes in order. Once it `is_sure`, `place` gives the volume's."""

    def __init__(self, size: int, sector_size: int) -> None:
        self._sector_size = sector_size
        self._written = Claims(0, size, size)
        self._inodes: list[tuple[int, int, bool]] = []  # Offset, number, and if it has checksums.
        self._commits: list[int] = []  # The offsets of what may be their headers.
        self._votes: dict[tuple[int, int], int] = {}
        self.is_sure = False

    def add(self, offset: int, run: bytes) -> None:
        if not is_blank(run):
            self._written.add(offset, offset + len(run))
        commits = [offset + at for magic in _COMMIT_MAGICS for at in _structures(run, magic)]
        self._commits += sorted(commits)
        for at in _structures(run, INODE_MAGIC):
            total = bytearray(4)
            checksum(total, 0, run, at + MAGIC_AT, at + INODE_SIZE)
            (number,) = unpack_from("<Q", run, at + INODE_EXTENTS)
            if number and total == run[at : at + MAGIC_AT]:
                is_summed = not any(run[at + _PLAIN_SIZE : at + _PLAIN_SIZE + 4])
                is_summed &= any(run[at + _SUMMED_SIZE : at + _SUMMED_SIZE + 4])
                self._inodes.append((offset + at, number, is_summed))
                self._vote(offset + at, number)

    def _vote(self, offset: int, number: int) -> None:
        """An inode knows its block's number, and each block size puts the start elsewhere."""
        for shift in () if self.is_sure else _SHIFTS:
            start = offset - (number << shift)
            if start >= 0 and not start % self._sector_size:
                votes = self._votes[start, shift] = self._votes.get((start, shift), 0) + 1
                self.is_sure |= votes >= _ENOUGH_VOTES

    def place(self) -> "tuple[int, int] | None":
        """The volume's first byte, and the logarithm of its block size."""
        if not self._votes:
            return None
        return max(self._votes, key=lambda at: (self._votes[at], not at[0] % _USUAL_ALIGNMENT))

    def piece_together(self, bdev: "Device", start: int, shift: int, read_twice: bool) -> Remains:
        """A volume with no bitmap, in which a file may own any block. `bdev` begins at `start`."""
        disk = Disk(Retrying(bdev, read_twice))
        cache = make_cache(disk, BUFFER_SIZE)
        count = disk.sectors * disk.sector_size >> shift
        stand_in = Superblock(0, bytes(HEAD_SIZE))
        stand_in.shift, stand_in.band_shift = shift, _ONE_BAND
        stand_in.blocks = stand_in.bitmap = stand_in.backup = count
        volume = LeanVolume(SealedBlocks(cache, shift, count), stand_in, Journal(cache))
        own = [inode for inode in self._inodes if inode[0] == start + (inode[1] << shift)]
        if any(is_summed for _, _, is_summed in own):
            install(volume)
        inodes = {number for _, number, _ in own}
        headers = [(at - start) // disk.sector_size for at in self._commits if at >= start]
        if commit := _newest_commit(disk, headers):
            cache.pending = commit.sources(disk)
            for home in commit.homes:
                first, end = (sector * disk.sector_size >> shift for sector in (home, home + 1))
                inodes.update(range(first, max(end, first + 1)))
        remains = Remains(volume, count)
        remains.inodes = sorted(inodes)
        remains.written = written = Claims(0, count, count << shift)
        for low, high in zip(self._written.starts, self._written.ends):
            written.add((low - start) >> shift, -((start - high) >> shift))
        return remains


def _newest_commit(disk: Disk, sectors: "list[int]") -> "Commit | None":
    newest = None
    for sector in sectors:
        if disk.read_if_sound(sector, disk.spare):
            commit = read_commit(disk, sector, (newest or Commit(sector, disk.spare)).uuid)
            if commit and (not newest or commit.follows(newest)):
                newest = commit
    return newest
