"""Finding a LEAN volume to rescue: as a mount does, or else by the inodes that are left."""

import errno
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from struct import unpack_from

from lean_mpy.fsck.ownership.claims import Claims
from lean_mpy.fsck.ownership.ownerless import is_blank
from lean_mpy.fsck.survey.rereading import Retrying
from lean_mpy.layout.inode import INODE_EXTENTS, INODE_MAGIC, INODE_SIZE, MAGIC_AT
from lean_mpy.layout.superblock import HEAD_SIZE
from lean_mpy.lean.files.checksummed import install
from lean_mpy.lean.journal.commits import Commit, Journal, read_commit
from lean_mpy.lean.mounting import open_volume
from lean_mpy.lean.seals import SealedBlocks
from lean_mpy.lean.superblock import Superblock
from lean_mpy.lean.volume import LeanVolume
from lean_mpy.platform.kernels import checksum
from lean_mpy.platform.protocols import Buffer, Progress
from lean_mpy.storage.cache import make_cache
from lean_mpy.storage.disk import Disk

from ..problems import Problem, advised
from .devices import Device
from .volumes import span

_BUFFER_SIZE = 65536
_SMALLEST_BLOCK = 256
_SHIFTS = (9, 12, 10, 11, 8, 13, 14, 15, 16)  # The likeliest first.
_ENOUGH_VOTES = 8
_USUAL_ALIGNMENT = 32768  # Of a partition.
_LARGER_THAN_ANY_CARD = 1 << 47
_ONE_BAND = 62
_MARKS = re.compile(rb"NODE|LMJ[13]")
_IOCTL_COUNT = 4
# Where an inode has the size of its first extent, without and with extent checksums.
_PLAIN_SIZE, _SUMMED_SIZE = INODE_EXTENTS + 8 * 8, INODE_EXTENTS + 8 * 6


@dataclass
class Source:
    volume: LeanVolume
    present: int  # How many of its blocks the device has: an image may be cut short.
    inodes: list[int] | None = None  # With no superblock: all that were seen,
    written: Claims = field(default_factory=lambda: Claims(0, 0, 0))  # and what is not blank.


@dataclass(frozen=True)
class _Mark:
    """A whole inode, or with no `number` what may be the header of a commit."""

    offset: int
    number: int = 0
    is_summed: bool = False


class _Window:
    """A device from some byte on. It has no way to write."""

    def __init__(self, device: Device, start: int) -> None:
        self.device = device
        self.first = start // device.sector_size

    def readblocks(self, sector: int, buf: Buffer) -> None:
        self.device.readblocks(self.first + sector, buf)

    def ioctl(self, op: int, arg: int) -> int:
        return self.device.ioctl(op, arg) - (self.first if op == _IOCTL_COUNT else 0)


def find_source(device: Device, partition: int | None, progress: Progress) -> Source:
    if source := _mount(device, 0, partition):
        return source
    written = Claims(0, device.size, device.size)
    marks = _scan(device, span(device, partition), written, progress)
    seen: list[_Mark] = []
    votes: Counter[tuple[int, int]] = Counter()
    for mark in marks:
        seen.append(mark)
        votes.update(_placings(mark, device.sector_size))
        if max(votes.values(), default=0) >= _ENOUGH_VOTES:
            break
    if not votes:
        raise Problem(f"no trace of a LEAN file is left on {device.path}")
    start, shift = max(votes, key=lambda at: (votes[at], not at[0] % _USUAL_ALIGNMENT))
    source = _mount(device, start, None) if start else None
    if not source:
        source = _piece_together(device, start, shift, [*seen, *marks])
        source.written = Claims(0, source.present, device.size)
        for low, high in zip(written.starts, written.ends):
            source.written.add((low - start) >> shift, -((start - high) >> shift))
    return source


def _reader(device: Device, start: int) -> Retrying:
    """A card in a reader is read twice. A board's driver and its link have checksums."""
    return Retrying(_Window(device, start), device.is_card and not device.is_slow)


def _mount(device: Device, start: int, partition: int | None) -> Source | None:
    size = device.size
    for claimed in (size,) if device.is_card else (size, _LARGER_THAN_ANY_CARD):
        device.pretend_size(claimed)
        reader = _reader(device, start)
        try:
            volume = open_volume(reader, partition, _BUFFER_SIZE, True)
        except OSError as fault:
            if fault.errno not in (errno.EIO, errno.ENODEV, errno.EINVAL):
                raise
            continue
        if not isinstance(volume, LeanVolume):
            get = advised("get", partition)
            raise Problem(f"this is {volume.format}, and rescue is for LEAN 1.0: use {get}")
        reader.disk = volume.disk
        present = size - start - volume.disk.first * device.sector_size
        return Source(volume, min(present >> volume.blocks.shift, volume.blocks.count))
    device.pretend_size(size)
    return None


def _readable(device: Device, within: range, progress: Progress) -> Iterator[tuple[int, bytes]]:
    size = device.sector_size
    offset, end = within.start, within.stop // size * size
    while (offset := device.next_data(offset) // size * size) < end:
        run = bytearray(min(_BUFFER_SIZE, end - offset))
        if not _read(device, offset, run):
            for at in range(0, len(run), size):
                sector = bytearray(size)
                run[at : at + size] = sector if _read(device, offset + at, sector) else bytes(size)
        yield offset, bytes(run)
        offset += len(run)
        if progress:
            progress(offset, end)


def _read(device: Device, offset: int, buf: bytearray) -> bool:
    try:
        device.readblocks(offset // device.sector_size, buf)
    except OSError as fault:
        if fault.errno != errno.EIO:
            raise
        return False
    return True


def _scan(device: Device, within: range, written: Claims, progress: Progress) -> Iterator[_Mark]:
    for offset, run in _readable(device, within, progress):
        if not is_blank(run):
            written.add(offset, offset + len(run))
        for match in _MARKS.finditer(run):
            at = match.start() - MAGIC_AT
            if at % _SMALLEST_BLOCK:
                continue
            if match[0] != INODE_MAGIC:
                yield _Mark(offset + at)
                continue
            total = bytearray(4)
            checksum(total, 0, run, at + MAGIC_AT, at + INODE_SIZE)
            if total == run[at : at + MAGIC_AT]:
                (number,) = unpack_from("<Q", run, at + INODE_EXTENTS)
                is_summed = not any(run[at + _PLAIN_SIZE : at + _PLAIN_SIZE + 4])
                is_summed &= any(run[at + _SUMMED_SIZE : at + _SUMMED_SIZE + 4])
                yield _Mark(offset + at, number, is_summed)


def _placings(mark: _Mark, sector_size: int) -> list[tuple[int, int]]:
    """An inode knows its block's number: each block size would put the volume's start elsewhere."""
    starts = [(mark.offset - (mark.number << shift), shift) for shift in _SHIFTS if mark.number]
    return [(start, shift) for start, shift in starts if start >= 0 and not start % sector_size]


def _newest_commit(disk: Disk, sectors: list[int]) -> Commit | None:
    newest = None
    for sector in sectors:
        if disk.read_if_sound(sector, disk.spare):
            commit = read_commit(disk, sector, (newest or Commit(sector, disk.spare)).uuid)
            if commit and (not newest or commit.follows(newest)):
                newest = commit
    return newest


def _piece_together(device: Device, start: int, shift: int, marks: list[_Mark]) -> Source:
    """A volume with no superblock and no bitmap, in which a file may own any block."""
    disk = Disk(_reader(device, start))
    cache = make_cache(disk, _BUFFER_SIZE)
    count = disk.sectors * disk.sector_size >> shift
    stand_in = Superblock(0, bytes(HEAD_SIZE))
    stand_in.shift, stand_in.band_shift = shift, _ONE_BAND
    stand_in.blocks = stand_in.bitmap = stand_in.backup = count
    volume = LeanVolume(SealedBlocks(cache, shift, count), stand_in, Journal(cache))
    own = [mark for mark in marks if mark.number and mark.offset == start + (mark.number << shift)]
    if any(mark.is_summed for mark in own):
        install(volume)
    inodes = {mark.number for mark in own}
    headers = [mark.offset - start for mark in marks if not mark.number and mark.offset >= start]
    if commit := _newest_commit(disk, [offset // disk.sector_size for offset in headers]):
        cache.pending = commit.sources(disk)
        for home in commit.homes:
            first, end = (sector * disk.sector_size >> shift for sector in (home, home + 1))
            inodes.update(range(first, max(end, first + 1)))
    return Source(volume, count, sorted(inodes))
