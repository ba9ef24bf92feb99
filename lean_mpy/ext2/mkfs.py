"""Making an ext2 volume. Its magic number comes last."""

from struct import pack

from ..errors import EINVAL, ENOSPC, error
from ..formatting.target import Target, choose_uuid, write_zeros, zero_buffer
from ..layout.inode import DIRECTORY
from ..platform.runtime import const
from ..platform.scans import flip_bits
from ..storage.blocks import log2
from ..storage.cache import make_cache
from ..storage.unjournaled import UnjournaledBlocks
from . import namespace
from . import superblock as sb
from .groups import DESCRIPTOR, DESCRIPTOR_SIZE
from .metadata import check_label
from .volume import FIRST_INODE, ROOT, Ext2Volume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Progress

_INODE_SIZE = const(256)  # Room for dates after 2038.
_BYTES_PER_INODE = const(8192)
# Every inode has to be zeroed, over SPI too, so a large card gets far fewer than mke2fs gives.
_MAX_INODES = const(65536)
_LARGE_BLOCKS_FROM = const(512 << 20)
_MIN_DATA_BLOCKS = const(8)


class _Plan:
    def __init__(self, size: int, shift: int) -> None:
        self.first = int(shift == 10)
        self.per_group = 8 << shift
        self.count = min(size >> shift, 0xFFFFFFFF)
        for _ in range(2):
            self.groups = max(-((self.first - self.count) // self.per_group), 1)
            self.descriptors = -(-self.groups * DESCRIPTOR_SIZE >> shift)
            inodes = min(size // _BYTES_PER_INODE, _MAX_INODES) // self.groups
            self.inodes = max(inodes & -16, 80 if self.groups == 1 else 16)
            self.table = self.inodes * _INODE_SIZE >> shift
            last = self.groups - 1
            if self.length(last) < self.overhead(last) + _MIN_DATA_BLOCKS:
                if not last:
                    raise error(ENOSPC, "the device is too small for ext2")
                self.count = self.start(last)
        if self.overhead(0) + _MIN_DATA_BLOCKS > self.per_group:
            raise error(EINVAL, "the device is too large for this block size")

    def start(self, group: int) -> int:
        return self.first + group * self.per_group

    def length(self, group: int) -> int:
        return min(self.per_group, self.count - self.start(group))

    def copies(self, group: int) -> int:
        """Blocks of superblock and descriptors: in groups 0, 1, and powers of 3, 5 and 7."""
        for base in (3, 5, 7):
            power = 1
            while power < group:
                power *= base
            if group in (0, power):
                return 1 + self.descriptors
        return 0

    def overhead(self, group: int) -> int:
        return self.copies(group) + 2 + self.table


def mkfs(
    bdev: "Device",
    label: str,
    block_size: "int | None",
    partition: "int | str | None",
    uuid: "bytes | None",
    progress: "Progress",
) -> None:
    target = Target(bdev, partition)
    disk = target.disk
    size = disk.sectors * disk.sector_size
    block_size = block_size or (4096 if size >= _LARGE_BLOCKS_FROM else max(1024, disk.sector_size))
    if block_size not in (1024, 2048, 4096) or block_size < disk.sector_size:
        raise error(EINVAL, "ext2 blocks are of 1024, 2048 or 4096 bytes, and at least a sector")
    shift = log2(block_size)
    plan = _Plan(size, shift)
    fields: dict[str, int | bytes] = {
        "label": check_label(label.encode()),
        "uuid": choose_uuid(disk, uuid),
    }
    target.wipe()
    cache = make_cache(disk, 4096)
    blocks = UnjournaledBlocks(cache, shift, plan.count)
    _write_groups(blocks, plan, progress)
    _describe(sb.Superblock(blocks), plan, fields)
    volume = Ext2Volume(cache, shift, plan.count)
    volume.state, volume.started = sb.CLEAN, True
    root = namespace.prepare(volume, ROOT, DIRECTORY, b"", None)
    namespace.activate(root)
    namespace.create(root, b"lost+found", DIRECTORY)
    volume.unmount()
    _write_backups(blocks, plan)
    volume.superblock["magic"] = sb.MAGIC
    cache.commit()
    target.finish(sb.PARTITION_TYPES, volume.uuid)


def _write_groups(blocks: UnjournaledBlocks, plan: _Plan, progress: "Progress") -> None:
    zeros = zero_buffer(blocks.sector_size)
    for block in range(plan.first + 1, plan.first + 1 + plan.descriptors):
        blocks.start(block)
    for group in range(plan.groups):
        bitmaps = plan.start(group) + plan.copies(group)
        write_zeros(blocks.cache.disk, bitmaps + 2 << blocks.up, plan.table << blocks.up, zeros)
        reserved = 0 if group else FIRST_INODE - 1
        spans = ((plan.overhead(group), plan.length(group)), (reserved, plan.inodes))
        for i, (used, end) in enumerate(spans):
            bits = bytearray(blocks.size)
            flip_bits(bits, 0, used)
            flip_bits(bits, end, 8 * blocks.size)
            blocks.cache.write_direct(bitmaps + i << blocks.up, bits)
        free = [end - used for used, end in spans]
        descriptor = pack(DESCRIPTOR, bitmaps, bitmaps + 1, bitmaps + 2, free[0], free[1], 0)
        blocks.store(plan.first + 1, group * DESCRIPTOR_SIZE, descriptor)
        if progress:
            progress(group + 1, plan.groups)


def _describe(superblock: sb.Superblock, plan: _Plan, fields: "dict[str, int | bytes]") -> None:
    shift = superblock.blocks.shift - 10
    fields.update(inodes=plan.groups * plan.inodes, blocks=plan.count, first_block=plan.first)
    fields.update(shift=shift, fragment_shift=shift, group_inodes=plan.inodes)
    fields.update(group_blocks=plan.per_group, group_fragments=plan.per_group)
    fields.update(max_mounts=-1, on_error=1, revision=1, first_inode=FIRST_INODE)
    fields.update(inode_size=_INODE_SIZE, incompatible=sb.FILE_TYPES)
    fields.update(read_only=sb.SPARSE_SUPER | sb.LARGE_FILE)
    for name, value in fields.items():
        superblock[name] = value


def _write_backups(blocks: UnjournaledBlocks, plan: _Plan) -> None:
    for group in range(1, plan.groups):
        if plan.copies(group):
            start = plan.start(group)
            blocks.start(start)
            blocks.store(start, 0, blocks.fetch(0, sb.OFFSET, 1024))
            for name, value in (("magic", sb.MAGIC), ("group", group & 0xFFFF), ("state", 0)):
                blocks.set_field(sb.FIELDS[name][0], start, sb.FIELDS[name][1], value)
            for i in range(1, 1 + plan.descriptors):
                table = blocks.fetch(plan.first + i, 0, blocks.size)
                blocks.cache.write_direct(start + i << blocks.up, table)
    blocks.cache.commit()
