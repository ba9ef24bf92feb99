"""Making a LanyFS volume, laid out as the author's tools expect. Its magic number comes last."""

from struct import pack

from ..errors import EINVAL, ENOSPC, error
from ..formatting.target import Target
from ..layout.inode import DIRECTORY
from ..platform.runtime import const
from ..storage.blocks import log2
from ..storage.cache import make_cache
from . import layout
from .chain import NEXT, SLOTS
from .layout import LanyBlocks, encode_name, encode_time
from .volume import LanyVolume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from ..platform.protocols import Device, Progress

_ROOT = const(1)
_MIN_BLOCKS = const(8)
_LARGE_BLOCKS_FROM = const(32 << 20)


def mkfs(
    bdev: "Device",
    label: str,
    block_size: "int | None",
    width: "int | None",
    bad_blocks: "Iterable[int]",
    partition: "int | str | None",
    progress: "Progress",
) -> None:
    target = Target(bdev, partition)
    disk = target.disk
    size = disk.sectors * disk.sector_size
    block_size = block_size or (4096 if size > _LARGE_BLOCKS_FROM else disk.sector_size)
    if block_size not in (512, 1024, 2048, 4096) or block_size < disk.sector_size:
        raise error(EINVAL, "LanyFS blocks are of 512 to 4096 bytes, and at least a sector")
    if width is not None and not 1 <= width <= 8:
        raise error(EINVAL, "an address has 1 to 8 bytes")
    width = width or log2(max(size // block_size - 1, 1)) // 8 + 1
    count = min(size // block_size, 1 << 8 * width)
    bad = set(bad_blocks)
    if any(not _ROOT < block < count for block in bad):
        raise error(EINVAL, "a bad block is outside the volume, or is one of its first two")
    if count - 2 * len(bad) < _MIN_BLOCKS:
        raise error(ENOSPC, "the device is too small for LanyFS")
    stored_label = encode_name(label.encode() or b"LanyFS Storage")

    target.wipe()
    blocks = LanyBlocks(make_cache(disk, 4096), log2(block_size), count)
    blocks.width = width
    blocks.make(0, layout.TYPE_SUPER)
    blocks.edit(0, layout.VERSION, pack("<BxBxBxBxQQ", 1, 4, blocks.shift, width, _ROOT, count))
    _write_chains(blocks, bad, progress)
    volume = LanyVolume(blocks)
    volume.format_block(_ROOT, DIRECTORY, layout.ROOT_NAME)
    created = encode_time(volume.clock.now())
    blocks.edit(0, layout.CREATED, created * 2)
    blocks.edit(0, layout.LABEL, stored_label)
    blocks.cache.commit()
    blocks.edit(0, layout.MAGIC, b"LANY")
    blocks.cache.commit()
    target.finish(layout.PARTITION_TYPES, bytes(reversed(created[:12])) + bytes(4))


def _good(count: int, bad: "set[int]") -> "Iterator[int]":
    block = _ROOT + 1
    while block < count:
        if block not in bad:
            yield block
        block += 1


def _write_chains(blocks: LanyBlocks, bad: "set[int]", progress: "Progress") -> None:
    good = _good(blocks.count, bad)
    per_block = (blocks.size - SLOTS) // blocks.width
    listed = sorted(bad)
    holder, offset = 0, layout.BAD_HEAD
    for at in range(0, len(listed), per_block):
        holder, offset = _add(blocks, holder, offset, next(good), listed[at : at + per_block]), NEXT
    free = 0
    holder, offset = 0, layout.FREE_HEAD
    for block in good:
        members = [member for _, member in zip(range(per_block), good)]
        holder, offset = _add(blocks, holder, offset, block, members), NEXT
        free += 1 + len(members)
        if progress:
            progress(members[-1] + 1 if members else block + 1, blocks.count)
    blocks.edit(0, layout.FREE_TAIL, pack("<QQ", holder, free))


def _add(blocks: LanyBlocks, holder: int, offset: int, block: int, members: "list[int]") -> int:
    blocks.link(holder, offset, block)
    blocks.make(block, layout.TYPE_CHAIN)
    blocks.edit(block, SLOTS, b"".join(pack("<Q", member)[: blocks.width] for member in members))
    return block
