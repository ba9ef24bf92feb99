"""Undelete: an entry of type 5 keeps its file whole, and still counts as a link."""

from ...errors import EEXIST, EISDIR, ENOENT, ENOTDIR, error
from ...platform.runtime import const
from ...volume.node import DIRECTORY
from .directory import HIDDEN, KEPT, KIND_MASK, read_entry
from .entries import set_entry
from .namespace import unlink, walk

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..files.inode import Inode


def _kept(directory: "Inode") -> "list[tuple[int, int, int, int, bytes]]":
    return [e for e in walk(directory) if e[2] > 0 and e[2] & KIND_MASK == KEPT]


def _named(place: "Any", inode: "int | None") -> "list[tuple[int, int, int, int, bytes]]":
    kept = _kept(place.trail[-1]) if place.names else []
    found = [entry for entry in kept if entry[4] == place.names[-1] and inode in (None, entry[3])]
    if not found:
        raise error(ENOENT, "no such file is kept for undelete")
    return found


def trash(place: "Any") -> None:
    node = place.existing()
    if node.kind == DIRECTORY:
        raise error(EISDIR)
    directory = place.trail[-1]
    node.volume.flush(node)
    position = node.volume.find(directory, place.names[-1])
    hidden = read_entry(directory, position)[1] & HIDDEN
    node.blocks.cache.begin(4)
    set_entry(directory, position, node.number, KEPT | hidden)
    node.add_links(0)  # Its status time now says when it was trashed.


def listtrash(place: "Any") -> "list[tuple[bytes, int, int]]":
    directory = place.existing()
    if directory.kind != DIRECTORY:
        raise error(ENOTDIR)
    return [(e[4], e[3], directory.volume.load(e[3]).size) for e in _kept(directory)]


def undelete(place: "Any", inode: "int | None") -> None:
    found = _named(place, inode)
    if place.node:
        raise error(EEXIST)
    directory = place.trail[-1]
    volume = directory.volume
    position, _, kind, number, _ = max(found, key=lambda entry: volume.load(entry[3]).stat()[6])
    kind = kind & HIDDEN | volume.load(number).kind
    volume.cache.begin(3)
    set_entry(directory, position, number, kind)
    volume.index = None  # It knows live names only.


def purge(place: "Any", inode: "int | None") -> None:
    for position, _, _, number, _ in _named(place, inode):
        directory = place.trail[-1]
        unlink(directory, b"", directory.volume.node(number), position)
