"""Growing a LEAN volume, and its partition, to fill the device. A cut leaves the old or the new."""

from struct import pack_into

from ..errors import EINVAL, EOPNOTSUPP, error
from ..layout.mbr import MBR_ENTRY_SIZE, MBR_TABLE, MBR_TYPE
from ..platform.runtime import const
from ..storage import gpt
from ..storage.disk import Disk
from ..storage.logical import FIRST_LOGICAL
from ..storage.partition import TYPE_GPT, list_partitions
from .journal.adoption import Adoption
from .mkfs import usable_blocks, write_bitmaps
from .mounting import open_volume
from .space import bitmap
from .space.allocator import NOTHING_BARE
from .space.rebuilding import count_free
from .space.runs import runs
from .superblock import duplicate, store_superblock
from .volume import LeanVolume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device

_BUFFER_SIZE = const(8192)
_MBR_SECTORS = const(12)
_MBR_LIMIT = 0xFFFFFFFF


def is_last(bdev: "Device", partition: "int | None") -> bool:
    """Whether no partition follows the volume, so that a larger device would give it room."""
    first = open_volume(bdev, partition, _BUFFER_SIZE, True).disk.first
    return all(entry[2] <= first for entry in list_partitions(Disk(bdev)))


def resize(bdev: "Device", partition: "int | None") -> "tuple[int, int]":
    """Return the size in bytes before and after. The volume must be sound, and not mounted."""
    if first := open_volume(bdev, partition, _BUFFER_SIZE, True).disk.first:
        _grow_partition(Disk(bdev), first)
    volume = open_volume(bdev, partition, _BUFFER_SIZE, False)
    if not isinstance(volume, LeanVolume):
        raise error(EOPNOTSUPP, "only LEAN 1.0 can be resized")
    blocks = volume.blocks
    before = blocks.count
    room = volume.disk.sectors * blocks.sector_size >> blocks.shift
    count = usable_blocks(room, blocks.shift, volume.superblock.band_shift)
    if count > before:
        volume.start_writing(True)
        _grow(volume, count)
        volume.unmount()
    return before << blocks.shift, blocks.count << blocks.shift


def _grow_partition(disk: Disk, first: int) -> None:
    """Up to the next partition, or the end. A logical partition keeps its size."""
    table = list_partitions(disk)
    number, kind, _, old = [entry for entry in table if entry[2] == first][0]
    if isinstance(kind, int) and number >= FIRST_LOGICAL:
        return
    end = min([entry[2] for entry in table if entry[2] > first] + [disk.sectors])
    boot = bytearray(disk.sector_size)
    disk.read(0, boot)
    for index in range(4):
        at = MBR_TABLE + index * MBR_ENTRY_SIZE
        if boot[at + MBR_TYPE] == TYPE_GPT:
            gpt.grow(disk, number, end)
            pack_into("<I", boot, at + _MBR_SECTORS, min(disk.sectors - 1, _MBR_LIMIT))
        elif isinstance(kind, int) and index == number - 1:
            pack_into("<I", boot, at + _MBR_SECTORS, max(min(end - first, _MBR_LIMIT), old))
    disk.write(0, boot)
    disk.sync()


def _grow(volume: LeanVolume, count: int) -> None:
    blocks, allocator, cache = volume.blocks, volume.allocator, volume.cache
    old_count, old_backup = blocks.count, allocator.backup
    next_band = -(-old_count // allocator.band_size) * allocator.band_size
    last_band = next_band - allocator.band_size
    if bitmap.band_bitmap_blocks(allocator, last_band) << blocks.shift + 3 < allocator.band_size:
        raise error(EINVAL, "the last band has no room for a whole bitmap: use `leanfs convert`")
    backup = min(allocator.band_size, count) - 1 if old_count < allocator.band_size else old_backup

    allocator.summary.give_up()
    cache.changed = True
    cache.drain()
    # None of this means anything to the old volume: it all lies beyond its last block.
    blocks.count = count
    allocator.chunks = ((count - 1) >> allocator.chunk_shift) + 1
    for start, end in list(runs(allocator, old_count, min(next_band, count), 1)):
        cache.begin(1)
        allocator.flip(start, end - start, 0)
    if backup != old_backup:
        cache.begin(1)
        allocator.flip(backup, 1, 0)
    cache.drain()
    journal, cache.journal = cache.journal, None
    write_bitmaps(allocator, next_band, None)
    if backup != old_backup:
        duplicate(volume, backup)
    cache.drain()
    cache.journal = journal

    if backup != old_backup:
        allocator.flip(old_backup, 1, 0)
    allocator.backup = volume.superblock.backup = backup
    volume.superblock.blocks = count
    allocator.bare_from, allocator.summed, allocator.changed = NOTHING_BARE, 0, True
    allocator.free = count_free(allocator.summary)
    allocator.note()
    store_superblock(volume, False)
    cache.drain()
    if volume.journal.first:
        Adoption().build_summary(volume)
    if backup != old_backup:
        blocks.put("<Q", old_backup, 0, 0)  # It must never be taken for the backup.
