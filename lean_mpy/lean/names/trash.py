"""Undelete: an entry of type 5 keeps its file whole, and still counts as a link."""

from ...errors import EEXIST, EISDIR, ENOENT, ENOTDIR, error
from ...layout.directory import HIDDEN, KEPT, KIND_MASK
from ...layout.inode import DIRECTORY
from ...platform.runtime import const
from .directory import read_entry
from .entries import set_entry
from .namespace import entry_position

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...volume.node import Node
    from ..files.inode import Inode

    # Position, type, inode, name.
    Kept = tuple[int, int, int, bytes]


def _kept(directory: "Node") -> "list[Kept]":
    found = []
    position = 0
    while position < directory.size:
        length, kind, number, name = read_entry(directory, position)
        if kind > 0 and kind & KIND_MASK == KEPT:
            found.append((position, kind, number, name))
        position += length
    return found


def kept_as(directory: "Node", name: bytes, inode: "int | None") -> "list[Kept]":
    found = [entry for entry in _kept(directory) if entry[3] == name and inode in (None, entry[2])]
    if not found:
        raise error(ENOENT, "no such file is kept for undelete")
    return found


def trash(directory: "Inode", name: bytes, node: "Inode") -> None:
    if node.kind == DIRECTORY:
        raise error(EISDIR)
    position = entry_position(directory, name)
    hidden = read_entry(directory, position)[1] & HIDDEN
    node.blocks.cache.begin(4)
    set_entry(directory, position, node.number, KEPT | hidden)
    node.add_links(0)  # Its status time now says when it was trashed.


def list_trash(directory: "Node") -> "list[tuple[bytes, int, int]]":
    if directory.kind != DIRECTORY:
        raise error(ENOTDIR)
    load = directory.volume.load
    return [(name, number, load(number).size) for _, _, number, name in _kept(directory)]


def undelete(directory: "Inode", name: bytes, inode: "int | None", taken: bool) -> None:
    found = kept_as(directory, name, inode)
    if taken:
        raise error(EEXIST)
    volume = directory.volume
    position, kind, number, _ = max(found, key=lambda entry: volume.load(entry[2]).stat()[6])
    kind = kind & HIDDEN | volume.load(number).kind
    volume.cache.begin(3)
    set_entry(directory, position, number, kind)
    volume.index = None  # It knows live names only.
