"""Directory listings, and finding a long-held handle's file again."""

from ..errors import ENOENT, ENOTDIR, error
from ..platform.runtime import const
from ..volume.node import ABANDONED, DIRECTORY, REMOVED
from .file import current
from .namespace import mode_bits
from .paths import resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..volume.node import Node
    from .filesystem import Vfs
    from .guard import Guard


def revive(old: "Node", writable: bool) -> "Node":
    """Load an evicted node again, unless its file has been deleted meanwhile."""
    volume = old.volume
    if old.gone == ABANDONED and writable:
        raise error(ENOENT, "the new content was given up for lack of room")
    if old.gone != REMOVED:
        volume.tidy()
        damaged = volume.blocks.damaged
        try:
            node = volume.node(old.number)
            if node.identity() == old.remembered:
                node.handles += 1
                return node
        except OSError as fault:
            if fault is not volume.blocks.last_damage:
                raise
            volume.blocks.damaged = damaged  # What is no inode now was deleted, not damaged.
        old.gone = REMOVED
    raise error(ENOENT, "the file was removed or replaced while it was open")


def decode_name(name: bytes) -> str:
    """A name that is not UTF-8 is shown with U+FFFD; a listing in bytes gives it exactly."""
    try:
        return name.decode()
    except UnicodeError:
        return "".join(chr(byte) if byte < 0x80 else "\ufffd" for byte in name)


def ilistdir(vfs: "Vfs", path: "str | bytes", hidden: bool) -> "Listing":
    node = resolve(vfs._enter(), vfs._cwd, path).existing()
    if node.kind != DIRECTORY:
        raise error(ENOTDIR)
    return Listing(node, vfs._guard, isinstance(path, str), hidden)


class Listing:
    """Yields (name, type, number, size). Files may come and go between two entries."""

    def __init__(self, node: "Node", guard: "Guard", text: bool, hidden: bool) -> None:
        node.handles += 1
        self.node: Node | None = node
        self.guard = guard
        self.text = text
        self.hidden = hidden
        self.position = 0
        self.layout = node.volume.layout

    def __iter__(self) -> "Listing":
        return self

    def __next__(self) -> "tuple[Any, int, int, int]":
        item = self.node and self.guard.run(Listing._next, self, self.node, None)
        if not item:
            raise StopIteration
        return item

    def _next(self, node: "Node", _: None) -> "tuple[Any, int, int, int] | None":
        volume = node.volume
        item = None
        try:
            self.node = node = current(node, False)
        except OSError as fault:
            if fault.errno != ENOENT or volume.cache.disk.failed:
                raise
            return None  # A directory is empty by the time that it is removed.
        while not item:
            entry = volume.next_entry(node, self.position, self.layout != volume.layout)
            self.layout = volume.layout
            if not entry:
                node.handles -= 1
                self.node = None
                break
            self.position, name, number, kind, hidden = entry
            if (self.hidden or not hidden) and name != b"." and name != b"..":
                file = kind != DIRECTORY and volume.try_load(number)
                size = file.size if file else 0
                item = (decode_name(name) if self.text else name, mode_bits(kind), number, size)
        volume.record_damage()
        return item
