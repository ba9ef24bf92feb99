"""LEAN 0.2, 0.6, 0.7 and 0.8, read-only. `LeanVfs` imports this when it meets one."""

from struct import unpack_from

from ..layout.directory import NAME_MAX
from ..layout.inode import DIRECTORY
from ..lean.names import directory
from ..lean.seals import SealedBlocks
from ..platform.runtime import const
from ..storage.cache import make_cache
from ..volume.volume import Volume
from .inode import HIDDEN, Inode, InodeV2

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..lean.superblock import Superblock
    from ..storage.disk import Disk
    from ..volume.metadata import Metadata
    from ..volume.node import Node
    from ..volume.volume import Entry

_COUNTS = const(96)
_V2_ENTRY = const("<BBHI")  # Type, length in units, bytes of name, inode.
_V2_UNIT = const(8)


def open_legacy(disk: "Disk", copy: "Superblock", buffer_size: int) -> "LegacyVolume":
    # Blocks, free blocks, then past the two superblocks and the bitmap, the root.
    layout = "<II12xI" if copy.version == 2 else "<QQ24xQ"
    count, free, root = unpack_from(layout, copy.head, _COUNTS)
    return LegacyVolume(
        SealedBlocks(make_cache(disk, buffer_size), copy.shift, count), root, copy, free
    )


class LegacyVolume(Volume):
    name_max = NAME_MAX
    blocks: SealedBlocks

    def __init__(self, blocks: SealedBlocks, root: int, copy: "Superblock", free: int) -> None:
        super().__init__(blocks, root, copy.uuid)
        self.version = copy.version
        self.label = copy.label.split(b"\0")[0]
        self.free = min(free, blocks.count)
        self.format = "LEAN 0.%d" % self.version
        self.readonly = self.format + " is read-only: copy it to 1.0 with `leanfs convert`"

    def free_blocks(self) -> int:
        return self.free

    def metadata(self) -> "Metadata":
        from .metadata import LegacyMetadata

        return LegacyMetadata(self)

    def unmount(self) -> None:
        """Nothing was written."""

    def load(self, number: int) -> Inode:
        return (InodeV2 if self.version == 2 else Inode)(self, number)

    def _entry(self, folder: "Node", position: int) -> "Entry | None":
        if self.version != 2:
            return directory.live_entry(folder, position, False)
        while position < folder.size:
            kind, units, used, number = unpack_from(
                _V2_ENTRY, folder.read_bytes(position, 8) + bytes(8)
            )
            end = position + units * _V2_UNIT
            if not position < end <= folder.size or (
                kind and not 0 < used <= (units - 1) * _V2_UNIT
            ):
                raise self.blocks.damage("directory", folder.number)
            if directory.is_live(kind):
                return end, folder.read_bytes(position + _V2_UNIT, used), number, kind & 3, False
            position = end
        return None

    def next_entry(self, directory: "Node", position: int, moved: bool) -> "Entry | None":  # type: ignore
        entry = self._entry(directory, position)
        if entry and self.version < 8:  # The inode says whether it is hidden.
            node = self.try_load(entry[2])
            return entry[:4] + (isinstance(node, Inode) and bool(node.flags & HIDDEN),)
        return entry

    def lookup(self, directory: "Node", name: bytes) -> "Node | None":
        position = 0
        while entry := self._entry(directory, position):
            position: int = entry[0]  # type: ignore
            if entry[1] == name:
                node = self.node(entry[2])
                if (node.kind == DIRECTORY) != (entry[3] == DIRECTORY):
                    raise self.blocks.damage("inode", node.number)
                return node
        return None
