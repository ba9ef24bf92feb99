"""Giving a volume our journal."""

from struct import pack_into

from ...platform.runtime import const
from ...storage.cache import COMMIT_SECTORS
from ...volume.node import FILE
from .. import superblock
from ..files.creation import format_inode
from ..files.extents import BLOCK_COUNT, INODE_EXTENTS, INODE_SIZE
from ..files.inode import ATTRIBUTES, KIND_SHIFT, SIZE, SYSTEM
from ..space import bitmap
from . import recovery
from .commits import FREE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume

_SMALLEST_STEP = 6  # The most that one step pins, and so the least that a slot must hold.
_SMALL_VOLUME_SECTORS = 128


def _capacity(volume: "LeanVolume") -> int:
    if volume.blocks.sector(volume.blocks.count, 0) < _SMALL_VOLUME_SECTORS:
        return _SMALLEST_STEP + volume.cache.margin
    return COMMIT_SECTORS


def size(volume: "LeanVolume") -> int:
    return recovery.file_blocks(volume.blocks, _capacity(volume))


def create(volume: "LeanVolume") -> int:
    """Write the journal file into free blocks. Returns its number, or 0 for lack of room."""
    blocks = volume.blocks
    allocator = volume.allocator
    length = size(volume)
    # It shares no sector with another file, whose torn write could take it along.
    number = bitmap.find_run(allocator, length, 1 << blocks.down)
    if not number:
        return 0
    for sector in range(blocks.sector(number, 0), blocks.sector(number + length, 0)):
        volume.cache.change(sector, True)
    format_inode(volume, number, FILE, SYSTEM | 0o400)
    blocks.put("<Q", number, SIZE, (length << blocks.shift) - INODE_SIZE)
    blocks.put("<Q", number, BLOCK_COUNT, length)
    blocks.put("<I", number, INODE_EXTENTS + 8 * volume.inode_slots, length)
    descriptor = (recovery.SIGNATURE, recovery.VERSION, blocks.sector_size, _capacity(volume))
    pack_into(recovery.DESCRIPTOR, blocks.change(number), blocks.at + INODE_SIZE, *descriptor)
    blocks.seal(number, INODE_SIZE)
    volume.cache.drain()
    allocator.take(number, length)
    allocator.journal_start = number
    allocator.journal_end = number + recovery.locate(blocks, number, volume.journal, False)
    return number


def adopt(volume: "LeanVolume") -> bool:
    """Nothing on the volume changes until a superblock points to the new journal."""
    volume.cache.in_step = True
    volume.cache.drain()
    copy = superblock.current(volume)
    foreign = copy["journal"]
    number = create(volume)
    if number:
        volume.use_journal()
        bitmap.protect_backup(volume.allocator)
        if volume.blocks.is_sealed(foreign, INODE_SIZE, b"NODE"):
            _discard(volume, foreign)
        superblock.store(volume, journal=number, state=copy["state"] & ~superblock.CLEAN)
    return bool(number)


def _discard(volume: "LeanVolume", number: int) -> None:
    """Free another implementation's journal, which must start anew in any case."""
    blocks = volume.blocks
    if not blocks.get64(number, BLOCK_COUNT):  # As the authors' editor leaves it, with no type.
        length = blocks.get(number, INODE_EXTENTS + 8 * volume.inode_slots)
        blocks.put("<Q", number, BLOCK_COUNT, length)
    blocks.put("<I", number, ATTRIBUTES, FILE << KIND_SHIFT)
    blocks.put("<Q", number, SIZE, 0)
    blocks.seal(number, INODE_SIZE)
    volume.journal.work.append(2 * number + FREE)
