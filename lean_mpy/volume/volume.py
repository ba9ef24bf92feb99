"""The seam between the VFS layer and a format, and the table of nodes in use.

The volume owns all unflushed data, since nothing tells it that a handle was dropped. The table
is bounded for the same reason: a handle whose node was evicted finds it again by number.
"""

from ..errors import EBADF, EIO, ENOENT, EROFS, error
from ..platform.clock import Clock
from ..platform.runtime import const
from .node import ABANDONED, EVICTED, REMOVED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Protocol

    from ..storage.blocks import Blocks
    from .metadata import Metadata
    from .node import Node

    # Where a listing goes on from; 0 is the start. Only its format knows what else it means.
    Cursor = object
    # The cursor, name, node number, kind, and whether it is hidden.
    Entry = tuple[Cursor, bytes, int, int, bool]

    class Reader(Protocol):
        def expire(self) -> None:
            """Stop serving a private copy of some of a file's bytes."""


_MAX_OPEN = const(16)
_MAX_IDLE = const(4)
_MAX_READERS = const(4)


class Volume:
    format = ""  # Its name and version.
    name_max = 255
    readonly = ""  # The reason, if it is.
    summed = False  # Whether file data has checksums.
    closed = False
    # A format that `resumes` calls `checkpoint` before it changes anything but a file's data.
    resumes = False
    carries_over = False  # It is broken, but the last commit has all that was written.
    successor: "Volume | None" = None
    layout = 0  # Changes when positions in a directory lose their meaning.

    def __init__(self, blocks: "Blocks", root: int, uuid: bytes) -> None:
        self.blocks = blocks
        self.cache = blocks.cache
        self.disk = blocks.cache.disk
        self.root = root
        self.uuid = uuid
        self.clock = Clock()
        self.changing = False  # The call under way has begun to change something.
        self.restructuring = False  # And that is more than a file's data.
        self.broken = False  # Nothing in memory counts any more; the card has the last commit.
        self.verify = False  # Whether reads test the checksums of data.
        self.crowded = False  # The table holds nodes that only a call that writes can evict.
        self.syncs = 0
        self.nodes: list[Node] = []
        self.uses = 0
        self.readers: list[Reader] = []

    if TYPE_CHECKING:
        # What a format supplies. Callers have checked kinds, names and existence.

        def load(self, number: int) -> "Node": ...

        def lookup(self, directory: "Node", name: bytes) -> "Node | None": ...

        def next_entry(self, directory: "Node", cursor: "Cursor", moved: bool) -> "Entry | None":
            """The first entry from `cursor` on. `moved`: `layout` has changed meanwhile."""

        def create(self, directory: "Node", name: bytes, kind: int, data: bytes = b"") -> "Node":
            """`data` is a symbolic link's target."""
            ...

        def unlink(self, directory: "Node", name: bytes, node: "Node") -> None: ...

        def rename(
            self,
            source: "Node",
            name: bytes,
            target: "Node",
            new_name: bytes,
            victim: "Node | None",
        ) -> None:
            """`victim` is what has the new name now."""

        def free_blocks(self) -> int: ...

        def metadata(self) -> "Metadata": ...

        def unmount(self) -> None: ...

        def take_over(self, old: "Volume") -> bool:
            """Go on with the open files of the mount that `carries_over`, if that is safe."""
            ...

    def start_writing(self, removing: bool = False) -> None:
        """Called before a path is changed or opened for writing. Mounting alone writes nothing."""
        if self.readonly:
            raise error(EROFS, self.readonly)
        self.begin_change()
        self.clock.now()

    def begin_change(self) -> None:
        """Called before any change, in memory or on the card."""
        self.changing = True
        while self.readers:
            self.readers.pop().expire()

    def add_reader(self, reader: "Reader") -> None:
        for other in self.readers:
            if other is reader:
                return
        if len(self.readers) == _MAX_READERS:
            self.readers.pop(0).expire()
        self.readers.append(reader)

    def opened(self, node: "Node", appending: bool, rewriting: bool) -> None:
        """Called when a file is opened for writing."""
        if rewriting and node.size:
            node.truncate(0)

    def flush(self, node: "Node", closing: bool = False) -> None:
        self.sync()

    def keep_old_content(self, node: "Node") -> None:
        """A rewrite was interrupted. If it has written nothing yet, it never began."""

    def is_unsettled(self, node: "Node") -> bool:
        """Whether it needs a closing `flush` before it may be forgotten."""
        return node.dirty or node.written_at == self.syncs

    def sync(self, may_drain: bool = True) -> None:
        """Commit everything. A rewrite under way does not show yet."""
        cache = self.cache
        for node in self.nodes:
            if node.draft is not None and node.content().dirty:
                cache.begin(1)
                node.content().save()
            if node.dirty:
                cache.begin(1)
                node.save()
        cache.commit()
        self.syncs += 1
        if may_drain and cache.is_overdue():
            cache.drain()

    def node(self, number: int) -> "Node":
        for node in self.nodes:
            if node.number == number:
                break
        else:
            node = self.load(number)
            self.nodes.append(node)
        node.used_at = self.uses = self.uses + 1
        return node

    def try_load(self, number: int) -> "Node | None":
        """For a listing, in which one damaged or unreadable file must not hide the others."""
        for node in self.nodes:
            if node.number == number:
                return node
        try:
            return self.load(number)
        except OSError as fault:
            if not self.is_lasting(fault):
                raise
            return None

    def size_of(self, number: int) -> int:
        node = self.try_load(number)
        return node.content().size if node else 0

    def is_lasting(self, fault: OSError) -> bool:
        """Whether a fault is damage, or a bad sector: one that trying again would not cure."""
        disk = self.disk
        if fault is not self.blocks.last_damage:
            if fault.errno != EIO or disk.failed or disk.unreadable < 0:
                return False
            if disk.read_if_sound(disk.unreadable, disk.spare):
                return False
            self.blocks.damaged = True
        return True

    def revive(self, old: "Node", writable: bool) -> "Node":
        """Return the live node for one that a handle holds, or raise if it is out of reach."""
        while self.successor and old.gone:
            self = self.successor
        if self.closed:
            raise error(EBADF, "the volume was unmounted")
        if self.broken:
            raise error(EIO, "an earlier fault undid unflushed writes: open the file again")
        if not old.gone:
            return old
        if old.gone == ABANDONED and writable:
            raise error(ENOENT, "the new content was given up for lack of room")
        if old.gone != REMOVED:
            damaged = self.blocks.damaged
            try:
                node = self.node(old.number)
                if node.identity() == old.remembered:
                    node.handles += 1
                    return node
            except OSError as fault:
                if fault is not self.blocks.last_damage:
                    raise
                self.blocks.damaged = damaged  # What is no inode now was deleted, not damaged.
            old.gone = REMOVED
        raise error(ENOENT, "the file was removed or replaced while it was open")

    def retire(self, node: "Node") -> None:
        """Make the handles of a deleted file fail."""
        node.gone = REMOVED
        self.nodes = [other for other in self.nodes if other is not node]

    def tidy(self, writing: bool) -> None:
        """Shrink the table. Only between operations, which hold several nodes at once.

        A call that only reads never writes, so it leaves unsettled nodes for a later one.
        """
        self.crowded = False
        if len(self.nodes) > _MAX_IDLE + 1:
            self._evict(writing)

    def _evict(self, writing: bool) -> None:
        self.nodes.sort(key=lambda node: node.used_at)
        idle = [node for node in self.nodes if not node.handles]
        held = [node for node in self.nodes if node.handles and not node.draft]
        held += [node for node in self.nodes if node.handles and node.draft]  # Evicted last.
        for node in idle[:-_MAX_IDLE] + held[:-_MAX_OPEN]:
            if self.is_unsettled(node):
                if not writing:
                    self.crowded = True
                    continue
                self.begin_change()
                self.flush(node, True)
                self.changing = False
                if self.restructuring:  # That must not outlast this, into the caller's write.
                    self.cache.commit()
                    self.restructuring = False
            if node.handles:
                node.remembered = node.identity()
            node.gone = EVICTED
            self.nodes.remove(node)
