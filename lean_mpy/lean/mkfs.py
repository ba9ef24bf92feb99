"""Making a volume. The superblocks come last, so that half of one never mounts."""

from ..errors import EINVAL, ENOSPC, error
from ..formatting.target import Target, choose_uuid, write_zeros, zero_buffer
from ..layout.inode import DIRECTORY, MAGIC_AT
from ..layout.journal import SPREAD_FROM_BYTES
from ..layout.superblock import CLEAN, EXTENT_CHECKSUMS, HEAD_SIZE, LEAN_1_0, MAGIC
from ..platform.kernels import checksum, copy
from ..platform.runtime import const
from ..storage.blocks import log2
from ..storage.cache import FRESH, STORED, make_cache
from ..storage.capacity import check_capacity
from .files.creation import fill, make_node
from .journal import adoption
from .journal.commits import Journal
from .label import encode_label
from .mounting import make_volume, step_margin
from .seals import SealedBlocks
from .space import bitmap
from .space.rebuilding import write_summary
from .superblock import PARTITION_TYPES, Superblock

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Progress
    from ..storage.disk import Disk
    from .space.allocator import Allocator
    from .volume import LeanVolume

_BAND_BYTES = 1 << 29  # Long extents, and few bands to sum at umount.
_MAX_BAND_SHIFT = 31
_BUFFER_SIZE = 4096
_SPARE_BLOCKS = 3  # The backup, and one small file.


def mkfs(
    bdev: "Device",
    label: str,
    block_size: "int | None",
    extent_checksums: bool,
    partition: "int | str | None",
    band_size: "int | None",
    uuid: "bytes | None",
    progress: "Progress",
    probe: bool,
) -> None:
    target = Target(bdev, partition)
    disk = target.disk
    new = _geometry(disk, block_size or disk.sector_size, band_size)
    new.magic, new.version, new.state = MAGIC, LEAN_1_0, CLEAN
    new.label, new.uuid = encode_label(label.encode()), choose_uuid(disk, uuid)
    new.capabilities = EXTENT_CHECKSUMS if extent_checksums else 0
    new.prealloc = 7 if new.shift < 12 else 3
    cache = make_cache(disk, _BUFFER_SIZE, None, 0, step_margin(new, disk.sector_size))
    volume = make_volume(SealedBlocks(cache, new.shift, new.blocks), new, Journal(cache))
    allocator, blocks = volume.allocator, volume.blocks
    # The root comes right after the bitmap, and the journal after the root.
    after_root = bitmap.reserved_runs(allocator, 0)[1][1] + 1
    layout = adoption.Layout(volume, after_root, new.blocks << new.shift >= SPREAD_FROM_BYTES)
    if layout.number + layout.length + _SPARE_BLOCKS > new.blocks:
        raise error(ENOSPC, "the device is too small for blocks of %d bytes" % blocks.size)
    if probe:
        check_capacity(bdev)

    target.wipe(blocks.sector(new.primary))
    allocator.free = new.blocks - write_bitmaps(allocator, 0, progress)
    allocator.bare_from = 0
    root = make_node(volume, DIRECTORY)
    fill(root, b"", root.number)
    volume.journal.work.clear()
    adoption.write_file(volume, layout, clear_summary=False)  # It is written whole below.
    adoption.switch_to(volume, layout)
    # Files begin after the journal, and so not in the root's flash page.
    allocator.cursor = layout.number + layout.length
    cache.drain()
    volume.place_summary()
    write_summary(allocator.summary)
    new.root, new.free, new.next_free = root.number, allocator.free, allocator.cursor
    new.bitmap_sum = bitmap.bitmap_checksum(allocator)
    # The table first: the superblock covers the mark, and without either the card is a riddle.
    target.enter_in_table(PARTITION_TYPES, volume.uuid)
    _publish(volume)


def _geometry(disk: "Disk", block_size: int, band_size: "int | None") -> Superblock:
    shift = log2(block_size)
    if block_size != 1 << shift or not 8 <= shift <= 16:
        raise error(EINVAL, "the block size must be a power of two from 256 to 65536")
    count = max(disk.sectors, 0) * disk.sector_size >> shift
    smallest = max(12, shift + 3)
    band_shift = max(smallest, log2(min(_BAND_BYTES >> shift, count)))
    if band_size is not None:
        band_shift = log2(band_size)
        if band_size != 1 << band_shift or not smallest <= band_shift <= _MAX_BAND_SHIFT:
            raise error(EINVAL, "a band must be a power of two of %d blocks or more" % 2**smallest)
    count = usable_blocks(count, shift, band_shift)
    primary = max(disk.sector_size >> shift, 1)
    if primary + 1 + (1 << band_shift >> shift + 3) + _SPARE_BLOCKS > count:
        raise error(ENOSPC, "the device is too small for this block size and band size")
    new = Superblock(primary << shift, bytes(HEAD_SIZE))
    new.shift, new.band_shift, new.blocks = shift, band_shift, count
    new.primary, new.backup, new.bitmap = primary, min(1 << band_shift, count) - 1, primary + 1
    return new


def usable_blocks(count: int, shift: int, band_shift: int) -> int:
    """Leave out a last band that could hold no more than its own bitmap."""
    last = count & ((1 << band_shift) - 1)
    return count - last if last < count and last <= 1 << band_shift >> shift + 3 else count


def write_bitmaps(allocator: "Allocator", first_band: int, progress: "Progress") -> int:
    """Start the bands from block `first_band` on afresh; return how many blocks they reserve."""
    blocks = allocator.blocks
    zeros = zero_buffer(blocks.sector_size)
    total = -((first_band - blocks.count) // allocator.band_size)
    reserved = 0
    for done in range(total):
        band = first_band + done * allocator.band_size
        start = band or allocator.bitmap
        end = start + bitmap.band_bitmap_blocks(allocator, band)
        first = blocks.sector(start, 0)
        write_zeros(
            blocks.cache.disk, first, blocks.sector(end - 1, blocks.size - 1) + 1 - first, zeros
        )
        reserved += sum(end - start for start, end in bitmap.reserved_runs(allocator, band))
        if progress:
            progress(done + 1, total)
    first_chunk = first_band >> allocator.chunk_shift
    for chunk, content in bitmap.bare_chunks(allocator, first_chunk, allocator.chunks):
        blocks.cache.begin(1)
        sector = allocator.sector(chunk << allocator.chunk_shift)
        view = blocks.cache.change(sector, STORED if blocks.down else FRESH)
        copy(view, blocks.at, content, 0, len(content))
    return reserved


def _publish(volume: "LeanVolume") -> None:
    """Write an empty commit to each slot, for the allocator's sake, then the superblocks."""
    blocks, cache, new = volume.blocks, volume.cache, volume.superblock
    total = bytearray(4)
    checksum(total, 0, new.encode() + bytes(256 - HEAD_SIZE), MAGIC_AT, 256)
    new.checksum = int.from_bytes(total, "little")  # Zeros, in 256s, leave the sum as it is.
    volume.journal.bind(new.uuid, new.checksum, new.checksum)
    volume.use_journal()
    for _ in range(2):
        cache.changed = True
        cache.commit()
    if volume.balance_journal:
        volume.balance_journal(volume)
    cache.journal = None
    for block in (new.backup, new.primary):
        blocks.clear(block)
        copy(blocks.change(block), blocks.at, new.encode(), 0, HEAD_SIZE)
        cache.drain()
