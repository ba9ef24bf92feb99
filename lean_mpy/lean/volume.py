"""A mounted LEAN volume: what ties the journal, the allocator and the files together."""

from ..layout.directory import NAME_MAX
from ..layout.inode import (
    ATTRIBUTES,
    EXTENT_BYTES,
    IMMUTABLE,
    INODE_MAGIC,
    INODE_SIZE,
    INODE_SLOTS,
    SIZE,
    TABLE_EXTENTS,
)
from ..layout.superblock import CLEAN, ERROR
from ..platform.runtime import const
from ..storage.device import claim
from ..volume.volume import Volume
from .files.draft import Draft
from .files.freeing import finish
from .files.inode import Inode
from .journal.commits import FREE, TRIM
from .names import namespace
from .names.directory import live_entry
from .resuming import take_over
from .space.allocator import Allocator
from .space.bitmap import bitmap_checksum
from .superblock import store_superblock

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..volume.metadata import Metadata
    from ..volume.node import Node
    from ..volume.volume import Entry
    from .journal.commits import Journal
    from .journal.recovery import Recovery
    from .names.index import Index
    from .seals import SealedBlocks
    from .superblock import Superblock


class LeanVolume(Volume):
    format = "LEAN 1.0"
    name_max = NAME_MAX
    resumes = True
    publishing: "Draft | None" = None
    blocks: "SealedBlocks"
    nodes: "list[Inode]"  # type: ignore
    index_bits: "memoryview | None" = None
    scans = 0  # Of large directories, since the index was last of use.

    # files/checksummed.py changes these for a volume with extent checksums.
    inode_class = Inode
    extent_limit = 0x3FFFFFFF
    balance_journal: "Callable[[LeanVolume], None] | None" = None

    if TYPE_CHECKING:

        def node(self, number: int) -> Inode: ...

        def lookup(self, directory: Node, name: bytes) -> "Inode | None": ...

        def create(self, directory: Node, name: bytes, kind: int, data: bytes = b"") -> Inode: ...

    else:
        # Methods that only called these would cost a board's small stack a frame.
        lookup = namespace.lookup
        create = namespace.create
        unlink = namespace.unlink
        rename = namespace.rename
        take_over = take_over

    def __init__(
        self, blocks: "SealedBlocks", superblock: "Superblock", journal: "Journal"
    ) -> None:
        super().__init__(blocks, superblock.root, superblock.uuid)
        self.superblock = superblock
        self.journal = journal
        self.allocator = Allocator(blocks, superblock, journal.header)
        self.recovery: Recovery | None = None  # Until the first change.
        self.index: Index | None = None
        self.summed = False
        self.prealloc = superblock.prealloc + 1
        self.inode_slots = INODE_SLOTS
        self.table_slots = (blocks.size - TABLE_EXTENTS) // EXTENT_BYTES

    def use_journal(self) -> None:
        self.cache.journal = self.journal
        self.cache.limit = min(self.cache.limit, self.journal.capacity)

    def place_summary(self) -> None:
        journal = self.journal
        first = journal.first + journal.stride + 1 + journal.capacity
        self.allocator.summary.place(first, self.blocks.sector(self.allocator.journal_end))

    def unlist(self, home: int, job: int) -> None:
        """Take an item off the journal's list of work."""
        if self.journal.lists(home, job):
            self.journal.work.remove(2 * home + job)
            self.cache.changed = True

    def checkpoint(self, growing: "Inode | None" = None) -> None:
        """Commit what earlier calls wrote, so that going back to the last commit loses nothing.

        That is how an interrupted change of structure is undone. Only a new file that is still
        empty, and about to get its first blocks, is not worth a commit of its own.
        """
        if not self.restructuring:
            for node in self.nodes:
                is_new = node.created_at == self.cache.commits and node is not growing
                if is_new or node.content().dirty:
                    self.sync(False)
                    break
            for node in self.nodes:
                if node.draft is not None and node.draft.spare is not None:
                    node.draft.size, node.draft.held = 0, Draft.held
            self.restructuring = True

    def start_writing(self, removing: bool = False) -> None:
        Volume.start_writing(self)
        self.checkpoint()
        recovery = self.recovery
        if recovery is not None:
            claim(self.disk.bdev, False)
            if not recovery.replayed:
                recovery.replay(self)
            recovery.complete(self, removing)
            self.finish_work()
            if recovery.outdated and recovery.adoption and not removing:
                recovery.adoption.move(self)
                self.finish_work()
        if self.blocks.damaged and not self.superblock.state & ERROR:
            self.superblock.state |= ERROR
            store_superblock(self)

    def finish_work(self) -> None:
        """All but that of the rewrites under way."""
        spares = [2 * n.draft.spare.home for n in self.nodes if n.draft and n.draft.spare]
        for item in self.journal.work[:]:
            if item in self.journal.work and item not in spares:
                finish(self, item >> 1, item & 1)
        self.cache.commit()

    def free_blocks(self) -> int:
        """As it will be once recovery is done, which asking does not bring about."""
        free = self.allocator.free
        recovery = self.recovery
        if recovery is not None:
            if self.journal.work:
                from .files.due import blocks_due

                free += blocks_due(self)
            if recovery.adoption and not self.journal.first and not self.readonly:
                free -= recovery.adoption.cost(self, recovery.descriptor)
        return free

    def load(self, number: int) -> Inode:
        node = self.inode_class(self, number)
        node.read_map()
        if node.number != number:
            raise self.blocks.damage("inode", number)
        return node

    def size_of(self, number: int) -> int:
        """For a listing, which has no time to make a node of each file."""
        for node in self.nodes:
            if node.number == number:
                return node.content().size
        try:
            if self.blocks.is_sealed(number, INODE_SIZE, INODE_MAGIC):
                return self.blocks.get64(number, SIZE)
            self.blocks.damaged = True
        except OSError as fault:
            if not self.is_lasting(fault):
                raise
        return 0

    def next_entry(self, directory: Inode, cursor: int, moved: bool) -> "Entry | None":  # type: ignore
        return live_entry(directory, cursor, moved)

    def metadata(self) -> "Metadata":
        from .metadata import LeanMetadata

        return LeanMetadata(self)

    def opened(self, node: Inode, appending: bool, rewriting: bool) -> None:  # type: ignore
        if not rewriting:
            if appending and not node.keep and not self.journal.lists(node.number, TRIM):
                node.keep = True
        elif node.draft is not None:
            node.draft.content().truncate(0)
        else:
            node.verify()
            if self.blocks.get(node.number, ATTRIBUTES) & IMMUTABLE:
                # Its blocks must not move, so it is emptied in place.
                node.size = node.ahead = 0
                node.dirty = True
                self.sync()
                self.cache.drain()
                return
            if self.is_unsettled(node):
                self.flush(node, True)
            if not node.size and node.block_count > 1:
                node.truncate(0)  # The draft can have the room that was reserved.
            Draft(node)

    def flush(self, node: Inode, closing: bool = False) -> None:  # type: ignore
        draft = node.draft
        if draft is not None:
            self.checkpoint()
            draft.is_empty = not draft.content().size
            self.publishing = draft
            draft.publish()
            if draft.spare:
                finish(self, draft.spare.home, FREE)
        self.sync()
        self.publishing = None
        if closing and self._awaits_trim(node):
            # The next commit will do for this, since recovery would free the same blocks.
            self.checkpoint()
            # An extent's checksum covers even the blocks that were never used.
            node.trim(node.blocks_for(node.size), not self.summed)
            self.unlist(node.number, TRIM)

    def keep_old_content(self, node: "Node") -> None:
        if node.draft is not None and not node.content().size:
            self.checkpoint()
            node.draft = None
            self.finish_work()

    def is_unsettled(self, node: Inode) -> bool:  # type: ignore
        return node.draft is not None or self._awaits_trim(node) or Volume.is_unsettled(self, node)

    def _awaits_trim(self, node: Inode) -> bool:
        return self.journal.lists(node.number, TRIM) and not self.recovery

    def unmount(self) -> None:
        if not self.readonly and (not self.recovery or self.recovery.has_work(self)):
            self.start_writing(True)
            self.finish_work()
            self.mark_clean()

    def mark_clean(self) -> None:
        """Leave plain LEAN behind: everything home, every checksum right, the journal retired."""
        allocator, superblock = self.allocator, self.superblock
        self.cache.drain()
        superblock.free, superblock.next_free = allocator.free, allocator.cursor
        if allocator.changed:
            superblock.bitmap_sum = bitmap_checksum(allocator)
        superblock.state |= CLEAN | (ERROR if self.blocks.damaged else 0)
        store_superblock(self)
        self.cache.changed = True
        self.cache.drain()
        if self.balance_journal and self.cache.journal:
            self.balance_journal(self)
