"""Directory listings."""

import gc

from ..errors import ENOENT
from ..layout.inode import DIRECTORY, FILE, SYMLINK
from ..platform.runtime import MICROPYTHON, const
from ..volume.place import decode_name

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Path
    from ..volume.node import Node
    from ..volume.volume import Cursor
    from .guard import Guard

# Otherwise the names that a caller keeps would lie strewn among garbage, all over the heap.
_COLLECT_EVERY = const(100)
_SMALL_HOLES = const(400)  # About as many as loading our code leaves.


def _collect() -> None:
    """Afterwards each large allocation searches past all the code, until its holes are used up."""
    gc.collect()
    for _ in range(_SMALL_HOLES):
        object()


def mode_bits(kind: int) -> int:
    """Kinds that LEAN lacks, such as ext2's devices, are already numbered as mode bits."""
    if kind == FILE:
        return 0x8000
    if kind == DIRECTORY:
        return 0x4000
    return 0xA000 if kind == SYMLINK else kind


class Listing:
    """Yields (name, type, number, size). Files may come and go between two entries."""

    def __init__(self, node: "Node", guard: "Guard", text: bool, hidden: bool) -> None:
        node.handles += 1
        self._node: Node | None = node
        self._guard = guard
        self._text = text
        self._hidden = hidden
        self._cursor: Cursor = 0
        self._count = 0
        self._layout = node.volume.layout

    def __iter__(self) -> "Listing":
        return self

    def __next__(self) -> "tuple[Path, int, int, int]":
        with self._guard:
            while node := self._live():
                volume = node.volume
                volume.disk.check_identity()
                entry = volume.next_entry(node, self._cursor, self._layout != volume.layout)
                if not entry:
                    node.handles -= 1
                    break
                cursor, name, number, kind, hidden = entry
                shown = (self._hidden or not hidden) and name != b"." and name != b".."
                found = None
                if shown:
                    size = 0 if kind == DIRECTORY else volume.size_of(number)
                    found = decode_name(name) if self._text else name, mode_bits(kind), number, size
                    self._count += 1
                    if MICROPYTHON and not self._count % _COLLECT_EVERY:
                        _collect()
                self._cursor, self._layout = cursor, volume.layout
                if found:
                    return found
            self._node = None
        raise StopIteration

    def _live(self) -> "Node | None":
        node = self._node
        if node:
            volume = node.volume
            try:
                self._node = node = volume.revive(node, False)
            except OSError as fault:
                if fault.errno != ENOENT or volume.disk.failed:
                    raise
                return None  # A directory is empty by the time that it is removed.
        return node
