"""The seam between the VFS layer and a format, and the table of nodes in use.

The volume owns all unflushed data, since nothing tells it that a handle was dropped. The table
is bounded for the same reason: a handle whose node was evicted finds it again by number.
"""

from ..errors import EROFS, error
from ..platform.clock import Clock
from ..platform.runtime import const
from .node import EVICTED, REMOVED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..storage.blocks import Blocks
    from .node import Node

    # Where to go on from (0 is the start), name, node number, kind, hidden.
    Entry = tuple[Any, bytes, int, int, bool]

_MAX_OPEN = const(16)
_MAX_IDLE = const(4)


class Volume:
    format = ""  # Its name and version.
    name_max = 255
    extras = ""  # The module with this format's side of extras.Extras.
    readonly = ""  # The reason, if it is.
    strays = False  # Some handle may refer to an evicted node.
    layout = 0  # Changes when positions in a directory lose their meaning.

    def __init__(self, blocks: "Blocks", root: int, uuid: bytes) -> None:
        self.blocks = blocks
        self.cache = blocks.cache
        self.root = root
        self.uuid = uuid
        self.clock = Clock()
        self.closed = False
        self.broken = False  # An operation stopped half-way; the card holds the last commit.
        self.nodes: list[Node] = []  # Least recently used first.

    if TYPE_CHECKING:
        # What a format supplies. Callers have checked kinds, names and existence.

        def load(self, number: int) -> "Node":
            raise NotImplementedError

        def lookup(self, directory: "Node", name: bytes) -> "Node | None": ...

        def next_entry(self, directory: "Node", position: int, moved: bool) -> "Entry | None":
            """The first entry from `position` on. `moved`: `layout` has changed meanwhile."""

        def create(self, directory: "Node", name: bytes, kind: int, data: bytes = b"") -> "Node":
            raise NotImplementedError

        def unlink(self, directory: "Node", name: bytes, node: "Node") -> None: ...

        def rename(self, source: "Node", name: bytes, target: "Node", new_name: bytes) -> None: ...

        def free_blocks(self) -> int:
            raise NotImplementedError

        def unmount(self) -> None: ...

    def start_writing(self, removing: bool = False) -> None:
        """Called before any change. Mounting alone writes nothing."""
        if self.readonly:
            raise error(EROFS, self.readonly)

    def opened(self, node: "Node", mode: str) -> None:
        """Called when a file is opened for writing."""
        if "w" in mode and node.size:
            node.truncate(0)

    def flush(self, node: "Node", closing: bool = False) -> None:
        self.sync()

    def is_unsettled(self, node: "Node") -> bool:
        """Whether it needs a closing `flush` before it may be forgotten."""
        return node.dirty or node.draft

    def record_damage(self) -> None:
        """Mark the volume as needing a check, if the format can."""

    def sync(self) -> None:
        for node in self.nodes:
            if node.dirty and not node.draft:
                self.cache.begin(1)
                node.save()
        self.cache.commit()

    def node(self, number: int) -> "Node":
        for node in self.nodes:
            if node.number == number:
                self.nodes.remove(node)
                break
        else:
            node = self.load(number)
        self.nodes.append(node)
        return node

    def try_load(self, number: int) -> "Node | None":
        """For a listing, in which one damaged file must not hide the others."""
        for node in self.nodes:
            if node.number == number:
                return node
        try:
            return self.load(number)
        except OSError as fault:
            if fault is not self.blocks.last_damage:
                raise
            return None

    def retire(self, node: "Node") -> None:
        """Make the handles of a deleted file fail."""
        node.gone = REMOVED
        self.nodes.remove(node)

    def tidy(self) -> None:
        """Shrink the table. Only between operations, which hold several nodes at once."""
        if len(self.nodes) <= _MAX_IDLE:
            return
        idle = [node for node in self.nodes if not node.handles]
        held = [node for node in self.nodes if node.handles and not node.draft]
        held += [node for node in self.nodes if node.handles and node.draft]  # Evicted last.
        for node in idle[:-_MAX_IDLE] + held[:-_MAX_OPEN]:
            if self.is_unsettled(node):
                self.flush(node, True)
            if node.handles:
                self.strays = True
                node.remembered = node.identity()
            node.gone = EVICTED
            self.nodes.remove(node)
