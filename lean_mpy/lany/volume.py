"""A mounted LanyFS volume."""

from struct import unpack

from ..errors import EINVAL, EPERM, error
from ..layout.inode import DIRECTORY, FILE
from ..platform.loading import LoadedCode
from ..platform.runtime import const
from ..storage.cache import make_cache
from ..storage.disk import Disk
from ..storage.partition import select
from ..volume.volume import Volume
from . import layout
from .chain import FreeChain
from .layout import CREATED, MODIFIED, TIME_SIZE, LanyBlocks, encode_name, encode_time
from .node import LanyNode
from .tree import LEFT, RIGHT, Tree

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device
    from ..volume.metadata import Metadata
    from ..volume.node import Node
    from ..volume.volume import Cursor, Entry
    from .tree import Step


def open_volume(
    bdev: "Device", number: "int | None", buffer_size: int, readonly: bool, old: "Volume | None"
) -> "LanyVolume":
    disk = Disk(bdev)
    selected = select(disk, number, layout.PARTITION_TYPES)
    cache = make_cache(disk, buffer_size, old and old.cache)
    probe = LanyBlocks(cache, 9, 1)
    marked = selected and probe.type_of(0) == layout.TYPE_SUPER
    if not marked or probe.fetch(0, layout.MAGIC, 4) != b"LANY":
        with LoadedCode(borrowed=True):
            from ..formatting.identify import no_volume

            raise no_volume(disk, "LanyFS", number is None)
    major, minor, shift, width = unpack("BxBxBxB", probe.fetch(0, layout.VERSION, 7))
    if major != 1:
        raise error(EINVAL, "unknown version: LanyFS %d.%d" % (major, minor))
    count = probe.get64(0, layout.TOTAL)
    if not (9 <= shift <= 12 and 1 <= width <= 8 and 2 <= count <= 1 << 8 * width):
        raise probe.damage("superblock", 0)
    blocks = LanyBlocks(cache, shift, count)
    blocks.width = width
    volume = LanyVolume(blocks)
    volume.readonly = disk.refusal(readonly)
    volume.watch()
    return volume


class LanyVolume(Volume):
    format = "LanyFS 1.4"
    blocks: LanyBlocks

    def __init__(self, blocks: LanyBlocks) -> None:
        # With no UUID, the time of formatting is what tells one card from another.
        super().__init__(
            blocks, blocks.address(0, layout.ROOT), blocks.fetch(0, CREATED, TIME_SIZE)
        )
        by_text = blocks.text(self.root, layout.TEXT_NAME) == layout.ROOT_NAME
        self.name_at = layout.TEXT_NAME if by_text else layout.TOOLS_NAME
        self.hidden_bit = 2 if by_text else 4
        self.lesser = LEFT if by_text else RIGHT  # Until a tree shows which it is.
        self.chain = FreeChain(blocks, self.root)
        self.started = False

    def start_writing(self, removing: bool = False) -> None:
        super().start_writing()
        if not self.started:
            self.started = True
            self._stamp()

    def unmount(self) -> None:
        if self.started:
            self._stamp()

    def watch(self) -> None:
        """Have the disk notice another card, or this one after it was written elsewhere."""
        self.cache.disk.identity = (0, CREATED, self.blocks.fetch(0, CREATED, 2 * TIME_SIZE))

    def _stamp(self) -> None:
        self.cache.disk.check_identity(True)
        self.cache.disk.identity = None
        self.blocks.edit(0, MODIFIED, encode_time(self.clock.now()))
        self.cache.commit()
        self.watch()

    def sync(self, may_drain: bool = True) -> None:
        """A file's new size must not overtake the extenders that it needs."""
        if any(node.dirty for node in self.nodes):
            self.cache.commit()
        super().sync()

    def metadata(self) -> "Metadata":
        from .metadata import LanyMetadata

        return LanyMetadata(self)

    def free_blocks(self) -> int:
        return self.chain.count

    def load(self, number: int) -> LanyNode:
        return LanyNode(self, number)

    def lookup(self, directory: "Node", name: bytes) -> "Node | None":
        block = Tree(self, directory.number).find(name)[2]
        return self.node(block) if block else None

    def next_entry(self, directory: "Node", cursor: "Cursor", moved: bool) -> "Entry | None":
        last: Step | None
        last, trail = cursor or (None, [])  # type: ignore
        if moved:
            last, trail = last and (0, last[1], last[2]), []
        step = Tree(self, directory.number).following(last, trail)
        if not step:
            return None
        node = self.try_load(step[0])
        hidden = isinstance(node, LanyNode) and node.attributes() & self.hidden_bit
        return (step, trail), step[1], step[0], node.kind if node else FILE, bool(hidden)

    def format_block(self, block: int, kind: int, name: bytes) -> None:
        self.blocks.make(block, layout.TYPE_DIRECTORY if kind == DIRECTORY else layout.TYPE_FILE)
        self.blocks.edit(block, CREATED, encode_time(self.clock.now()) * 2, True)
        self.blocks.edit(block, self.name_at, encode_name(name), True)

    def create(self, directory: "Node", name: bytes, kind: int, data: bytes = b"") -> "Node":
        if kind not in (FILE, DIRECTORY):
            raise error(EPERM, "LanyFS has no symbolic links")
        encode_name(name)
        block = self.chain.take()
        self.format_block(block, kind, name)
        Tree(self, directory.number).insert(name, block)
        directory.dirty = True
        return self.node(block)

    def unlink(self, directory: "Node", name: bytes, node: "Node") -> None:
        Tree(self, directory.number).remove(name)
        directory.dirty = True
        self.retire(node)
        if isinstance(node, LanyNode) and node.kind == FILE:
            node.cut(0)
        self.blocks.edit(node.number, 0, b"\0")
        self.chain.release(node.number)

    def rename(
        self, source: "Node", name: bytes, target: "Node", new_name: bytes, victim: "Node | None"
    ) -> None:
        """The name and the tree's links are in the file's own block, so this cannot be atomic."""
        stored = encode_name(new_name)
        block = Tree(self, source.number).find(name)[2]
        if victim:
            self.unlink(target, new_name, victim)
        Tree(self, source.number).remove(name)
        self.blocks.edit(block, LEFT, bytes(16))
        self.blocks.edit(block, self.name_at, stored)
        Tree(self, target.number).insert(new_name, block)
        source.dirty = target.dirty = True
