"""Growing a LEAN volume, and its partition, to fill the device. A cut leaves the old or the new."""

import struct
from typing import Any

from lean_mpy.fsck import check
from lean_mpy.lean import mounting, superblock
from lean_mpy.lean.space import bitmap
from lean_mpy.lean.volume import LeanVolume
from lean_mpy.lean.whole import mkfs
from lean_mpy.storage import gpt
from lean_mpy.storage.disk import Disk
from lean_mpy.storage.partition import (
    MBR_ENTRY_SIZE,
    MBR_TABLE,
    TYPE_GPT,
    list_partitions,
    open_disk,
)

from ..problems import Problem

_BUFFER_SIZE = 65536
_MBR_TYPE = 4
_MBR_SECTORS = 12
_MBR_LIMIT = 0xFFFFFFFF


def resize(device: Any, partition: int | None, size: int | None = None) -> tuple[int, int]:
    """Return the size in bytes before and after. An image is first extended to `size`."""
    if check(device, partition=partition):
        raise Problem("the volume has faults: run `leanfs fsck --repair` first")
    first = mounting.open_volume(device, partition, _BUFFER_SIZE, True).cache.disk.first
    if size is not None:
        if size < device.size:
            raise Problem("a volume can only grow")
        if any(entry[2] > first for entry in list_partitions(open_disk(device))):
            raise Problem("another partition follows, so a larger image would not help")
        device.set_size(size)
    if first:
        _grow_partition(open_disk(device), first)
    volume = mounting.open_volume(device, partition, _BUFFER_SIZE, False)
    assert isinstance(volume, LeanVolume)
    blocks = volume.blocks
    before = blocks.count
    room = volume.cache.disk.sectors * blocks.sector_size >> blocks.shift
    count = mkfs.usable_blocks(room, blocks.shift, superblock.current(volume)["band_shift"])
    if count > before:
        volume.start_writing(True)
        _grow(volume, count)
        volume.unmount()
    return before << blocks.shift, blocks.count << blocks.shift


def _grow_partition(disk: Disk, first: int) -> None:
    """Up to the next partition, or the end."""
    table = list_partitions(disk)
    number, kind, _, old = next(entry for entry in table if entry[2] == first)
    end = min((entry[2] for entry in table if entry[2] > first), default=disk.sectors)
    boot = bytearray(disk.sector_size)
    disk.read(0, boot)
    for index in range(4):
        at = MBR_TABLE + index * MBR_ENTRY_SIZE
        if boot[at + _MBR_TYPE] == TYPE_GPT:
            gpt.grow(disk, number, end)
            struct.pack_into("<I", boot, at + _MBR_SECTORS, min(disk.sectors - 1, _MBR_LIMIT))
        elif isinstance(kind, int) and index == number - 1:
            struct.pack_into("<I", boot, at + _MBR_SECTORS, max(min(end - first, _MBR_LIMIT), old))
    disk.write(0, boot)
    disk.sync()


def _grow(volume: LeanVolume, count: int) -> None:
    blocks, allocator, cache = volume.blocks, volume.allocator, volume.cache
    old_count, old_backup = blocks.count, allocator.backup
    next_band = -(-old_count // allocator.band_size) * allocator.band_size
    last_band = next_band - allocator.band_size
    if bitmap.band_bitmap_blocks(allocator, last_band) << blocks.shift + 3 < allocator.band_size:
        raise Problem("the last band has no room for a whole bitmap: use `leanfs convert`")
    backup = min(allocator.band_size, count) - 1 if old_count < allocator.band_size else old_backup

    # None of this means anything to the old volume: it all lies beyond its last block.
    blocks.count = count
    allocator.chunks = ((count - 1) >> allocator.chunk_shift) + 1
    for start, end in list(bitmap.runs(allocator, old_count, min(next_band, count), 1)):
        cache.begin(1)
        allocator.flip(start, end - start)
    if backup != old_backup:
        cache.begin(1)
        allocator.flip(backup, 1)
    cache.drain()
    journal, cache.journal = cache.journal, None
    mkfs.write_bitmaps(allocator, next_band, None)
    if backup != old_backup:
        superblock.duplicate(volume, backup)
    cache.drain()
    cache.journal = journal

    if backup != old_backup:
        allocator.flip(old_backup, 1)
    allocator.backup = backup
    bitmap.recount(allocator)
    superblock.store(volume, blocks=count, backup=backup)
    if backup != old_backup:
        cache.begin(1)
        blocks.put("<Q", old_backup, 0, 0)  # It must never be taken for the backup.
