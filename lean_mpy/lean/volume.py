"""A mounted LEAN volume. What a logger does not need is imported on first use."""

from ..platform.runtime import const, load
from ..volume.volume import Volume
from .files.extents import TABLE_EXTENTS
from .files.inode import Inode
from .journal.commits import TRIM
from .names.directory import KIND_MASK, NAME_MAX, read_entry, scan

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..storage.blocks import Blocks
    from .mounting import Starter
    from .names.index import Index
    from .space.allocator import Allocator

_SMALL_DIRECTORY = const(1024)
_SCANS_BEFORE_INDEX = const(3)  # Building the index costs several scans.


class LeanVolume(Volume):
    format = "LEAN 1.0"
    name_max = NAME_MAX
    extras = "lean.metadata"
    inode_class = Inode
    inode_slots = 8
    extent_limit = 0x3FFFFFFF
    summed = verify = damage_recorded = False
    starter: "Starter | None" = None
    standing = 0  # The block of a superblock that is whole.
    prealloc = 1
    index: "Index | None" = None
    index_bits = bytearray()
    scans = 0

    if TYPE_CHECKING:

        def node(self, number: int) -> Inode: ...

    def __init__(self, blocks: "Blocks", root: int, uuid: bytes, allocator: "Allocator") -> None:
        super().__init__(blocks, root, uuid)
        self.allocator = allocator
        self.journal = allocator.journal
        self.table_slots = (blocks.size - TABLE_EXTENTS) // 12

    def use_journal(self) -> None:
        self.cache.journal = self.journal
        self.cache.limit = min(self.cache.limit, self.journal.slot_sectors - 1)

    def start_writing(self, removing: bool = False) -> None:
        super().start_writing()
        if self.starter:
            self.starter.start(removing)

    def free_blocks(self) -> int:
        # Unfinished work, or making the journal, is about to change the count.
        if self.starter and (self.journal.work or not self.journal.first) and not self.readonly:
            self.start_writing(True)
        return self.allocator.free

    def load(self, number: int) -> Inode:
        node = self.inode_class(self, number)
        node.read_map()
        if node.number != number:
            raise self.blocks.damage("inode", number)
        return node

    def find(self, directory: "Any", name: bytes) -> int:
        """Return the position of a name in a directory, or -1."""
        if directory.size <= _SMALL_DIRECTORY:
            return scan(directory, name, 0, directory.size)
        position = directory.last_found
        if scan(directory, name, position, position + 1) == position:
            return position
        index = self.index
        if index and index.number == directory.number:
            self.scans = 0
            position = index.find(directory, name)
        else:
            position = scan(directory, name, 0, directory.size)
            self.scans += 1
            if self.scans >= _SCANS_BEFORE_INDEX and self.index_bits:
                self.scans = 0
                self.index = None  # The bits are about to change under it.
                self.index = load("lean.names.index").Index(directory, self.index_bits)
        if position >= 0:
            directory.last_found = position
        return position

    def lookup(self, directory: "Any", name: bytes) -> "Inode | None":
        position = self.find(directory, name)
        if position < 0:
            return None
        _, kind, number, _ = read_entry(directory, position)
        node = self.node(number)
        if node.kind != kind & KIND_MASK:
            raise self.blocks.damage("inode", number)
        return node

    def opened(self, node: "Any", mode: str) -> None:
        if mode == "a":
            node.keep = node.keep or 2 * node.number + TRIM not in self.journal.work
        elif mode == "w" and node.size:
            load("lean.files.draft").begin(node)

    def flush(self, node: "Any", closing: bool = False) -> None:
        if node.draft:
            if old_map := load("lean.files.draft").publish(node):
                load("lean.files.freeing").finish(self, old_map)
        if closing and self._awaits_trim(node):
            load("lean.files.freeing").trim_excess(node)
        self.sync()

    def is_unsettled(self, node: "Any") -> bool:
        return self._awaits_trim(node) or super().is_unsettled(node)

    def _awaits_trim(self, node: "Any") -> bool:
        return 2 * node.number + TRIM in self.journal.work and not self.starter

    def record_damage(self) -> None:
        if self.blocks.damaged and not self.damage_recorded and not self.readonly:
            self.damage_recorded = True
            load("lean.unmounting").record_damage(self)

    def __getattr__(self, name: str) -> "Any":
        """The rest of the seam. Calling it directly spares a board's small stack a frame."""
        return getattr(
            load("lean.files.creation" if name == "create" else "lean.names.namespace"), name
        )

    def unmount(self) -> None:
        load("lean.unmounting").unmount(self)
