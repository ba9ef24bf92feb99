"""A mounted ext2 volume."""

from ..errors import EINVAL, error
from ..platform.loading import LoadedCode
from ..platform.runtime import const
from ..storage.cache import make_cache
from ..storage.disk import Disk
from ..storage.partition import is_boot_record, select
from ..storage.unjournaled import UnjournaledBlocks
from ..volume.volume import Volume
from . import directory as entries
from . import namespace
from . import superblock as sb
from .blockmap import DIRECT
from .groups import Groups
from .inode import LINKS, OLD_SIZE, Inode

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device
    from ..storage.cache import Cache
    from ..volume.metadata import Metadata
    from ..volume.node import Node
    from ..volume.volume import Entry

ROOT = const(2)
FIRST_INODE = const(11)
_SMALL_FILE = (1 << 31) - 1


def open_volume(
    bdev: "Device", number: "int | None", buffer_size: int, readonly: bool, old: "Volume | None"
) -> "Ext2Volume":
    disk = Disk(bdev)
    selected = select(disk, number, sb.PARTITION_TYPES)
    cache = make_cache(disk, buffer_size, old and old.cache)
    probe = UnjournaledBlocks(cache, 12, 0)
    found = sb.Superblock(probe)
    marked = selected and disk.sectors * disk.sector_size >= 4096 and found["magic"] == sb.MAGIC
    if not marked or is_boot_record(bytearray(probe.fetch(0, 0, 512))):
        with LoadedCode(borrowed=True):
            from ..formatting.identify import no_volume

            raise no_volume(disk, "ext2", number is None)
    if found["revision"] > 1 or found["shift"] > 2:
        raise error(EINVAL, "ext2 is supported up to revision 1, with blocks of up to 4 KiB")
    if unknown := found["incompatible"] & ~sb.FILE_TYPES:
        names = sb.feature_names(unknown, sb.INCOMPATIBLE)
        raise error(EINVAL, "not plain ext2 (ext3 or ext4?): it has the features " + names)
    volume = Ext2Volume(cache, found["shift"] + 10, found["blocks"])
    volume.readonly = disk.refusal(readonly)
    if unknown := found["read_only"] & ~(sb.SPARSE_SUPER | sb.LARGE_FILE):
        volume.readonly = "read-only because of " + sb.feature_names(unknown, sb.READ_ONLY)
    volume.superblock.watch()
    return volume


class Ext2Volume(Volume):
    format = "ext2"
    blocks: UnjournaledBlocks
    create = staticmethod(namespace.create)  # type: ignore
    unlink = staticmethod(namespace.unlink)  # type: ignore
    rename = staticmethod(namespace.rename)  # type: ignore

    if TYPE_CHECKING:

        def node(self, number: int) -> Inode: ...

    def __init__(self, cache: "Cache", shift: int, count: int) -> None:
        blocks = UnjournaledBlocks(cache, shift, count)
        found = self.superblock = sb.Superblock(blocks)
        super().__init__(blocks, ROOT, found["uuid"])
        inode_size = found["inode_size"] if found["revision"] else OLD_SIZE
        sizes = (found["group_blocks"], found["group_inodes"])
        if min(sizes) < 8 or max(sizes) > 8 * blocks.size or found["first_block"] > 1:
            raise blocks.damage("superblock", 0)
        if inode_size & (inode_size - 1) or not OLD_SIZE <= inode_size <= blocks.size:
            raise blocks.damage("superblock", 0)
        groups = self.groups = Groups(blocks, found, inode_size)
        if groups.data.lowest >= count or found["inodes"] != groups.count * sizes[1]:
            raise blocks.damage("superblock", 0)
        groups.inodes.lowest = max(found["first_inode"] * found["revision"], FIRST_INODE)
        self.state = found["state"]
        self.started = False
        for bitmaps, name in ((groups.data, "free_blocks"), (groups.inodes, "free_inodes")):
            # The superblock's counts are right only after a clean unmount.
            counts = (bitmaps.free_in(group) for group in range(groups.count))
            bitmaps.free = min(found[name] if self.state & sb.CLEAN else sum(counts), bitmaps.end)
        self.file_types = found["incompatible"] & sb.FILE_TYPES
        fan = blocks.size >> 2
        self.max_size = DIRECT + fan + fan**2 + fan**3 << shift
        # An inode counts its sectors in 32 bits, those of indirect blocks too.
        self.max_new_size = min(self.max_size, 2**41 - 2**33) if found["revision"] else _SMALL_FILE

    def start_writing(self, removing: bool = False) -> None:
        super().start_writing()
        if not self.started:
            self.started = True
            mounts = self.superblock["mounts"] + 1 & 0xFFFF
            self.superblock.update(state=self.state & ~sb.CLEAN, mounts=mounts)
        self._record_damage()

    def allow_size(self, size: int) -> None:
        if size > _SMALL_FILE and not self.superblock["read_only"] & sb.LARGE_FILE:
            self.superblock.update(read_only=self.superblock["read_only"] | sb.LARGE_FILE)

    def metadata(self) -> "Metadata":
        from .metadata import Ext2Metadata

        return Ext2Metadata(self)

    def opened(self, node: "Node", appending: bool, rewriting: bool) -> None:
        if not self.state & sb.CLEAN:
            node.shrink(node.size)  # A cut may have left it blocks and bytes beyond its end.
        super().opened(node, appending, rewriting)

    def sync(self, may_drain: bool = True) -> None:
        """An inode's new size must not overtake the data, nor the pointers to it."""
        if any(node.dirty for node in self.nodes):
            self.cache.commit()
        super().sync()

    def _record_damage(self) -> None:
        if self.blocks.damaged and not self.readonly and not self.state & sb.ERROR:
            self.state |= sb.ERROR
            self.superblock.update(state=self.superblock["state"] | sb.ERROR)

    def unmount(self) -> None:
        """A volume that was not clean stays so, for e2fsck to see."""
        self._record_damage()
        if self.started:
            blocks, inodes = self.groups.data.free, self.groups.inodes.free
            self.superblock.update(state=self.state, free_blocks=blocks, free_inodes=inodes)

    def free_blocks(self) -> int:
        return self.groups.data.free

    def load(self, number: int) -> Inode:
        return Inode(self, number)

    def _in_use(self, number: int) -> bool:
        """After a cut, an entry may name an inode that is not; e2fsck would clear it."""
        if self.state & sb.CLEAN or number >= self.groups.inodes.end:
            return True
        block, at = self.groups.place(number)
        return bool(self.blocks.field("<H", block, at + LINKS))

    def lookup(self, directory: Inode, name: bytes) -> "Inode | None":  # type: ignore
        number = entries.find(directory, name)[1]
        return self.node(number) if number and self._in_use(number) else None

    def next_entry(self, directory: Inode, position: int, moved: bool) -> "Entry | None":  # type: ignore
        for at, length, number, name in entries.walk(directory, position):
            if at >= position and number > 0 and self._in_use(number):
                node = self.try_load(number)
                return at + length, name, number, node.kind if node else 1, False
        return None
