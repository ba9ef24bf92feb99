"""LEAN's side of extras.Extras: links, ownership, times, flags and the label."""

from .. import flags
from ..errors import EINVAL, error
from ..platform.runtime import const
from . import superblock
from .files import freeing as shrink
from .files.inode import ATTRIBUTES, LINKS, TIMES
from .files.xattr import getxattr, listxattr, removexattr, setxattr  # noqa: F401
from .journal.commits import TRIM
from .names.directory import HIDDEN, TYPE, read_entry
from .names.entries import make_room, set_entry
from .names.trash import listtrash, purge, trash, undelete  # noqa: F401

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_OWNER = LINKS + 4
_GROUP = LINKS + 8
_MODIFIED = TIMES + 16
_INODE_FLAGS = 0x3F * flags.SYSTEM


def link(place: "Any", directory: "Any", name: bytes) -> None:
    node = place.existing()
    node.volume.flush(node)
    position = make_room(directory, name)
    node.blocks.cache.begin(4)
    set_entry(directory, position, node.number, node.kind)
    node.add_links(1)


def _set_attributes(node: "Any", mask: int, bits: int) -> None:
    node.set("<I", ATTRIBUTES, node.blocks.get(node.number, ATTRIBUTES) & ~mask | bits & mask)


def chmod(place: "Any", mode: int) -> None:
    node = place.existing()
    node.blocks.cache.begin(1)
    _set_attributes(node, 0o7777, mode)


def chown(place: "Any", owner: int, group: int) -> None:
    node = place.existing()
    node.blocks.cache.begin(1)
    for offset, value in ((_OWNER, owner), (_GROUP, group)):
        if value >= 0:
            node.set("<I", offset, value)


def utime(place: "Any", accessed: int, modified: int) -> None:
    node = place.existing()
    node.volume.flush(node)  # Or writes made earlier would move the time on again.
    node.blocks.cache.begin(1)
    node.set("<q", TIMES, accessed)
    node.set("<q", _MODIFIED, modified)


def _entry(place: "Any") -> "tuple[Any, int, int]":
    directory = place.trail[-1]
    position = directory.volume.find(directory, place.names[-1])
    return directory, position, read_entry(directory, position)[1]


def getflags(place: "Any") -> int:
    node = place.existing()
    hidden = flags.HIDDEN if place.names and _entry(place)[2] & HIDDEN else 0
    return node.blocks.get(node.number, ATTRIBUTES) & _INODE_FLAGS | hidden


def chflags(place: "Any", wanted: int) -> None:
    node = place.existing()
    if wanted & ~(_INODE_FLAGS | (flags.HIDDEN if place.names else 0)):
        raise error(EINVAL, "unknown flag, or HIDDEN on the root")
    node.volume.sync()
    entry = _entry(place) if place.names else None
    node.blocks.cache.begin(3)
    if entry:
        kind = entry[2] & ~HIDDEN | (HIDDEN if wanted & flags.HIDDEN else 0)
        entry[0].patch(entry[1] + TYPE, bytes((kind,)))
    _set_attributes(node, _INODE_FLAGS, wanted)
    node.synchronous = bool(wanted & flags.SYNC)
    node.keep = bool(wanted & flags.PREALLOC)
    if node.keep:
        shrink.unlist(node.volume, 2 * node.number + TRIM)
    elif not node.draft:
        shrink.trim_excess(node)


def getlabel(place: "Any") -> bytes:
    return superblock.current(place.node.volume)["label"].split(b"\0")[0]


def setlabel(place: "Any", label: bytes) -> None:
    superblock.update(place.node.volume, label=superblock.encode_label(label))
