"""Making a volume. The superblocks come last, so that half of one never mounts."""

from struct import pack_into

from ...errors import EINVAL, ENOSPC, error
from ...platform.kernels import checksum
from ...platform.runtime import const, load
from ...storage.blocks import Blocks, log2
from ...volume.node import DIRECTORY
from .. import mounting, superblock
from ..files import creation
from ..journal import adoption, recovery
from ..journal.commits import Journal
from ..space import bitmap
from .target import Target, choose_uuid, write_zeros, zero_buffer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ...storage.disk import Disk
    from ..space.allocator import Allocator
    from ..volume import LeanVolume
    from .target import Progress

_VERSION = 0x0100
_BAND_BYTES = 1 << 29  # Long extents, and few bands to sum at umount.
_MAX_BAND_SHIFT = 31
_BUFFER_SIZE = 4096
_SPARE_BLOCKS = 4  # The root, the backup, and one small file.


def mkfs(
    bdev: "Any",
    label: str,
    block_size: "int | None",
    extent_checksums: bool,
    partition: "int | str | None",
    band_size: "int | None",
    uuid: "bytes | None",
    progress: "Progress",
) -> None:
    target = Target(bdev, partition)
    disk = target.disk
    fields = _geometry(disk, block_size or disk.sector_size, band_size)
    fields.update(
        magic=superblock.MAGIC,
        version=_VERSION,
        state=superblock.CLEAN,
        label=superblock.encode_label(label.encode()),
        uuid=choose_uuid(disk, uuid),
        caps=superblock.EXTENT_CHECKSUMS if extent_checksums else 0,
        prealloc=7 if fields["shift"] < 12 else 3,
    )
    copy = _encode(fields)
    cache = mounting.make_cache(disk, _BUFFER_SIZE, copy)
    volume = mounting.make_volume(Blocks(cache, copy.shift, copy["blocks"]), Journal(disk), copy)
    allocator = volume.allocator
    needed = bitmap.reserved_runs(allocator, 0)[1][1] + adoption.size(volume) + _SPARE_BLOCKS
    if needed + (1 << volume.blocks.down) - 1 > volume.blocks.count:
        raise error(ENOSPC, "the device is too small for blocks of %d bytes" % volume.blocks.size)

    target.wipe()
    allocator.free = volume.blocks.count - write_bitmaps(allocator, 0, progress)
    allocator.touched = 0
    root = creation.make_node(volume, DIRECTORY)
    creation.fill(root, b"", root.number)
    fields["root"] = root.number
    volume.journal.work.clear()
    fields["journal"] = adoption.create(volume)
    cache.drain()
    fields.update(bitmap_sum=bitmap.settle(allocator), free=allocator.free)
    fields["next_free"] = allocator.cursor
    _publish(volume, _encode(fields))
    target.finish(superblock.PARTITION_TYPES, volume.uuid)


def _geometry(disk: "Disk", block_size: int, band_size: "int | None") -> "dict[str, Any]":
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
    return {
        "shift": shift,
        "band_shift": band_shift,
        "blocks": count,
        "primary": primary,
        "backup": min(1 << band_shift, count) - 1,
        "bitmap": primary + 1,
    }


def usable_blocks(count: int, shift: int, band_shift: int) -> int:
    """Leave out a last band that could hold no more than its own bitmap."""
    last = count & ((1 << band_shift) - 1)
    return count - last if last < count and last <= 1 << band_shift >> shift + 3 else count


def _encode(fields: "dict[str, Any]") -> superblock.Copy:
    head = bytearray(superblock.HEAD_SIZE)
    for name, value in fields.items():
        layout, at = superblock.FIELDS[name]
        pack_into(layout, head, at, value)
    return superblock.Copy(fields["primary"] << fields["shift"], bytes(head))


def write_bitmaps(allocator: "Allocator", first_band: int, progress: "Progress") -> int:
    """Start the bands from block `first_band` on afresh; return how many blocks they reserve."""
    blocks = allocator.blocks
    zeros = zero_buffer(blocks.sector_size)
    total = -((first_band - blocks.count) // allocator.band_size)
    reserved = 0
    for done, band in enumerate(bitmap.bands(allocator, first_band)):
        start = band or allocator.bitmap
        end = start + bitmap.band_bitmap_blocks(allocator, band)
        first = blocks.sector(start, 0)
        write_zeros(
            blocks.cache.disk, first, blocks.sector(end - 1, blocks.size - 1) + 1 - first, zeros
        )
        reserved += sum(end - start for start, end in bitmap.reserved_runs(allocator, band))
        if progress:
            progress(done + 1, total)
    for chunk, content in bitmap.virgin_chunks(allocator, first_band >> allocator.chunk_shift):
        blocks.cache.begin(1)
        sector = allocator.sector(chunk << allocator.chunk_shift)
        blocks.cache.change(sector, not blocks.down)[blocks.at : blocks.at + len(content)] = content
    return reserved


def _publish(volume: "LeanVolume", copy: superblock.Copy) -> None:
    """Write an empty commit, which spares the first umount a scan, then the superblocks."""
    blocks = volume.blocks
    cache = volume.cache
    total = bytearray(4)
    checksum(total, 0, copy.head + bytes(256 - len(copy.head)), 4, 256)
    value = int.from_bytes(total, "little")  # Zeros, in 256s, leave the sum as it is.
    recovery.bind(volume.journal, volume.uuid, value, value)
    volume.use_journal()
    cache.changed = True
    cache.drain()
    cache.journal = None
    if volume.summed:
        load("lean.files.checksummed").balance_journal(volume)
    for block in reversed(copy.places):
        blocks.clear(block)
        blocks.put("%ds" % len(copy.head), block, 0, bytes(total) + copy.head[4:])
        cache.drain()
