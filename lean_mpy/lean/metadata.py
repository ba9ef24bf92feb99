"""LEAN's links, ownership, times, flags, attributes, undelete and label."""

from .. import flags
from ..errors import EINVAL, EISDIR, ENOENT, error
from ..layout.directory import HIDDEN, TYPE
from ..layout.inode import ACCESSED, ATTRIBUTES, GROUP, MODIFIED, OWNER
from ..platform.runtime import const
from ..volume.metadata import Metadata
from .files import xattr
from .files.freeing import finish
from .journal.commits import TRIM
from .label import encode_label
from .names import trash
from .names.directory import read_entry
from .names.entries import make_room, set_entry
from .names.namespace import entry_position, unlink
from .superblock import store_superblock

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume.place import Place
    from .files.inode import Inode
    from .volume import LeanVolume

_INODE_FLAGS = 0x3F * flags.SYSTEM


def _file(place: "Place") -> "Inode":
    return place.existing()  # type: ignore


def _directory(place: "Place", at_root: int = ENOENT) -> "Inode":
    """The one that holds the last name. `at_root` is the error for a path that has none."""
    if not place.names:
        raise error(at_root)
    return place.trail[-1]  # type: ignore


def _set_attributes(node: "Inode", mask: int, bits: int) -> None:
    node.verify()
    node.set("<I", ATTRIBUTES, node.blocks.get(node.number, ATTRIBUTES) & ~mask | bits & mask)


class LeanMetadata(Metadata):
    def __init__(self, volume: "LeanVolume") -> None:
        self.volume = volume

    def link(self, source: "Place", target: "Place") -> None:
        node, directory = _file(source), _directory(target)
        self.volume.start_writing()
        self.volume.flush(node)
        position = make_room(directory, target.names[-1])
        self.volume.cache.begin(4)
        set_entry(directory, position, node.number, node.kind)
        node.add_links(1)

    def chmod(self, place: "Place", mode: int) -> None:
        node = _file(place)
        self.volume.start_writing()
        self.volume.cache.begin(1)
        _set_attributes(node, 0o7777, mode)

    def chown(self, place: "Place", owner: int, group: int) -> None:
        node = _file(place)
        self.volume.start_writing()
        self.volume.cache.begin(1)
        for offset, value in ((OWNER, owner), (GROUP, group)):
            if value >= 0:
                node.set("<I", offset, value)

    def utime(self, place: "Place", accessed: int, modified: int) -> None:
        node = _file(place)
        self.volume.start_writing()
        self.volume.flush(node)  # Or writes made earlier would move the time on again.
        self.volume.cache.begin(1)
        node.set("<q", ACCESSED, accessed)
        node.set("<q", MODIFIED, modified)

    def getflags(self, place: "Place") -> int:
        node = _file(place)
        node.verify()
        found = node.blocks.get(node.number, ATTRIBUTES) & _INODE_FLAGS
        if place.names:
            directory = _directory(place)
            if read_entry(directory, entry_position(directory, place.names[-1]))[1] & HIDDEN:
                found |= flags.HIDDEN
        return found

    def chflags(self, place: "Place", wanted: int) -> None:
        node, volume = _file(place), self.volume
        if wanted & ~(_INODE_FLAGS | (flags.HIDDEN if place.names else 0)):
            raise error(EINVAL, "unknown flag, or HIDDEN on the root")
        volume.start_writing()
        volume.sync()
        volume.cache.begin(3)
        if place.names:
            directory = _directory(place)
            position = entry_position(directory, place.names[-1])
            kind = read_entry(directory, position)[1] & ~HIDDEN
            if wanted & flags.HIDDEN:
                kind |= HIDDEN
            directory.patch(position + TYPE, bytes((kind,)))
        _set_attributes(node, _INODE_FLAGS, wanted)
        node.synchronous = bool(wanted & flags.SYNC)
        node.keep = bool(wanted & flags.PREALLOC)
        if node.draft and node.draft.spare:
            node.draft.spare.keep = node.keep
        if node.keep:
            volume.unlist(node.number, TRIM)
        else:
            volume.journal.add(node.number, TRIM)
            finish(volume, node.number, TRIM)

    def listxattr(self, place: "Place") -> "list[bytes]":
        return xattr.list_attributes(_file(place))

    def getxattr(self, place: "Place", name: bytes) -> bytes:
        return xattr.get_attribute(_file(place), name)

    def setxattr(self, place: "Place", name: bytes, value: bytes, flags: int) -> None:
        node = _file(place)
        xattr.check_attribute(name, value)
        self.volume.start_writing()
        self.volume.flush(node)
        xattr.set_attribute(node, name, value, flags)

    def removexattr(self, place: "Place", name: bytes) -> None:
        node = _file(place)
        self.volume.start_writing()
        self.volume.flush(node)
        xattr.set_attribute(node, name, None, flags.XATTR_REPLACE)

    def trash(self, place: "Place") -> None:
        node, directory = _file(place), _directory(place, EISDIR)
        self.volume.start_writing()
        self.volume.flush(node)
        trash.trash(directory, place.names[-1], node)

    def listtrash(self, place: "Place") -> "list[tuple[bytes, int, int]]":
        return trash.list_trash(_file(place))

    def undelete(self, place: "Place", inode: "int | None") -> None:
        self.volume.start_writing()
        trash.undelete(_directory(place), place.names[-1], inode, place.node is not None)

    def purge(self, place: "Place", inode: "int | None") -> None:
        self.volume.start_writing(True)
        directory, name = _directory(place), place.names[-1]
        for position, _, number, _ in trash.kept_as(directory, name, inode):
            unlink(self.volume, directory, name, self.volume.node(number), position)

    def getlabel(self) -> bytes:
        return self.volume.superblock.label.split(b"\0")[0]

    def setlabel(self, label: bytes) -> None:
        label = encode_label(label)
        self.volume.start_writing()
        self.volume.superblock.label = label
        store_superblock(self.volume)
