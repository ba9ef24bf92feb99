"""From a device to a volume. Nothing here writes."""

import gc
from struct import pack_into

from ..errors import EINVAL, error
from ..layout.journal import GENERATION, TAG_MASK
from ..layout.superblock import EXTENT_CHECKSUMS, HEAD_SIZE, JOURNAL_LOST, MAGIC
from ..platform.kernels import get32
from ..platform.loading import LoadedCode
from ..platform.runtime import MICROPYTHON, const
from ..storage.cache import make_cache
from ..storage.disk import Disk
from ..storage.partition import is_boot_record, select
from .journal.recovery import Recovery
from .seals import SealedBlocks
from .superblock import PARTITION_TYPES, Superblock, read_superblock, watch
from .volume import LeanVolume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device
    from ..volume.volume import Volume
    from .journal.commits import Journal

_INDEX_FROM = const(8192)  # A smaller buffer has no room for the directory index.
_INDEX_UNIT = const(256)
_MAX_CACHE_BYTES = const(65536)  # Beyond this, a buffer is of more use to the index.
_SUMMED_MARGIN = const(6)  # More sectors that a step may pin, for extent checksums.
_MAX_BAND_SHIFT = const(31)

_is_first_mount = MICROPYTHON


def open_volume(
    bdev: "Device",
    number: "int | None",
    buffer_size: int,
    readonly: bool,
    old: "Volume | None" = None,
) -> "Volume":
    """`old` is the same volume as it was before a fault."""
    global _is_first_mount
    disk = Disk(bdev)
    selected = select(disk, number, PARTITION_TYPES)
    found = _usual_superblock(disk, old) if selected else None
    if not found:
        with LoadedCode(borrowed=True):
            from .search import find_superblock

            found = find_superblock(disk, selected, number is None)
    if found.version >> 8 != 1:
        try:
            from ..legacy import open_legacy
        except ImportError:
            raise error(EINVAL, "LEAN 0.%d needs the package lean_mpy.legacy" % found.version)
        return open_legacy(disk, found, buffer_size)
    if unknown := found.capabilities & ~EXTENT_CHECKSUMS:
        raise error(EINVAL, "unknown LEAN capability 0x%x" % unknown)
    index_size = 0
    if buffer_size >= _INDEX_FROM:
        index_size = max(buffer_size // 5, buffer_size - _MAX_CACHE_BYTES) & -_INDEX_UNIT
    cache = make_cache(
        disk, buffer_size, old and old.cache, index_size, step_margin(found, disk.sector_size)
    )
    blocks = SealedBlocks(cache, found.shift, found.blocks)
    recovery = Recovery(blocks, found)
    if _is_first_mount:
        _is_first_mount = False
        gc.collect()  # So that what the mount keeps lies among the code, and not beyond it.
    volume = _as_last_committed(blocks, found, recovery)
    volume.index_bits = memoryview(cache.pool)[len(cache.pool) - index_size :]
    if volume.recovery and volume.recovery.journal_lost:
        volume.readonly = "the journal is lost: run `leanfs fsck --repair` before writing"
    volume.readonly = disk.refusal(readonly) or volume.readonly
    return volume


def _usual_superblock(disk: Disk, old: "Volume | None") -> "Superblock | None":
    """Look where mkfs puts it on a card, or where it and its backup were before a fault."""
    offsets = [512, disk.sector_size]
    if isinstance(old, LeanVolume):
        offsets = [old.superblock.primary << old.blocks.shift]
        offsets.append(old.superblock.backup << old.blocks.shift)
    if not (disk.read_if_sound(0, disk.spare) and is_boot_record(disk.spare)):
        for offset in offsets:
            found = read_superblock(disk, offset)
            if found and found.version >> 8 == 1:
                return found
    return None


def step_margin(superblock: Superblock, sector_size: int) -> int:
    shared = 1 << superblock.shift < sector_size  # Then even a new table is pinned.
    return (_SUMMED_MARGIN if superblock.capabilities else 0) + (
        shared and superblock.blocks > 8 << superblock.shift
    )


def _as_last_committed(
    blocks: SealedBlocks, standing: Superblock, recovery: Recovery
) -> LeanVolume:
    cache, commit, newest = blocks.cache, recovery.commit, standing
    if commit and recovery.pending:
        cache.pending = commit.sources(cache.disk)
        recovery.journal.work = commit.work
        block = standing.offset >> standing.shift
        if blocks.sector(block) in cache.pending:
            sealed = blocks.is_sealed(block, blocks.size, MAGIC)
            newest = Superblock(standing.offset, blocks.fetch(block, 0, HEAD_SIZE))
            same = (newest.shift, newest.capabilities) == (standing.shift, standing.capabilities)
            if not sealed or not same:
                raise blocks.damage("journal", standing.journal)
            blocks = SealedBlocks(cache, newest.shift, newest.blocks)
    volume = make_volume(blocks, newest, recovery.journal)
    volume.recovery = recovery
    if newest.state & JOURNAL_LOST:
        recovery.journal_lost = recovery.unexplained = True
    if recovery.journal.first:
        volume.allocator.journal_start = newest.journal
        volume.allocator.journal_end = newest.journal + recovery.descriptor.length
        volume.place_summary()
    if commit:
        volume.allocator.restore(commit.header, recovery.pending)
    # Unless the commit names the summary's generation, it gets one that it cannot have had before.
    generation = (recovery.journal.sequence + standing.checksum) & TAG_MASK
    if commit and commit.is_current:
        generation = get32(commit.header, GENERATION) & TAG_MASK
    elif commit and recovery.adoption:
        recovery.adoption.read_outline(volume.allocator, commit)
    pack_into("<I", volume.journal.header, GENERATION, generation)
    volume.allocator.note()
    recovery.consider_moving(volume)
    volume.journal.bind(newest.uuid, newest.checksum, newest.checksum)
    watch(volume, standing)
    return volume


def make_volume(blocks: SealedBlocks, superblock: Superblock, journal: "Journal") -> LeanVolume:
    primary, backup, bitmap = superblock.primary, superblock.backup, superblock.bitmap
    if not max(12, blocks.shift + 3) <= superblock.band_shift <= _MAX_BAND_SHIFT:
        raise blocks.damage("superblock", primary)
    volume = LeanVolume(blocks, superblock, journal)
    bitmap_end = bitmap + volume.allocator.bitmap_blocks(0)
    if not (0 < primary < bitmap and bitmap_end <= min(blocks.count, volume.allocator.band_size)):
        raise blocks.damage("superblock", primary)
    if not primary < backup < blocks.count or bitmap <= backup < bitmap_end:
        raise blocks.damage("superblock", primary)
    if superblock.capabilities:
        from .files.checksummed import install

        install(volume)
    return volume
