"""Creating, linking, unlinking and renaming, in the order that `e2fsck -p` can repair.

It clears an entry whose inode is not in use, but will not decide about an inode that no entry
names. So an entry comes before its inode, and goes after it.
"""

from ..errors import EMLINK, ENAMETOOLONG, ENOSPC, error
from ..layout.inode import DIRECTORY, FILE, SYMLINK
from ..platform.runtime import const
from . import directory as entries
from .blockmap import POINTER_BYTES, POINTERS
from .inode import (
    ACCESSED,
    ATTRIBUTE_BLOCK,
    DELETED,
    GENERATION,
    LINKS,
    MODE,
    MODES,
    OLD_SIZE,
    Inode,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .volume import Ext2Volume

_MAX_LINKS = const(32000)
_EXTRA_SIZE = const(32)
_ATTRIBUTE_USERS = const(4)


def _require_link(node: Inode) -> None:
    if node.get("<H", LINKS) >= _MAX_LINKS:
        raise error(EMLINK)


def prepare(
    volume: "Ext2Volume", number: int, kind: int, data: bytes, parent: "Inode | None"
) -> Inode:
    """Fill in an inode, all but the mode and link count that would put it in use."""
    blocks = volume.blocks
    blocks.store(*volume.groups.place(number) + (bytes(volume.groups.inode_size),))
    node = Inode(volume, number, kind)
    if volume.groups.inode_size >= OLD_SIZE + _EXTRA_SIZE:
        node.set("<H", OLD_SIZE, _EXTRA_SIZE)
    if kind == DIRECTORY:
        data = entries.encode(node, 12, b".") + entries.encode(
            parent or node, blocks.size - 12, b".."
        )
    node.size = blocks.size if kind == DIRECTORY else len(data)
    if not node.has_map():
        blocks.store(node.home, node.at + POINTERS, data)
    elif data:
        node.provide(0, True, data)
    node.set("<I", GENERATION, volume.clock.now() & 0xFFFFFFFF)
    node.set_time(ACCESSED, volume.clock.now())
    node.save()
    return node


def activate(node: Inode) -> None:
    node.blocks.cache.begin(2)
    node.set("<H", MODE, MODES[node.kind] | (0o644 if node.kind == FILE else 0o755))
    node.set("<H", LINKS, 2 if node.kind == DIRECTORY else 1)
    if node.kind == DIRECTORY:
        node.volume.groups.count_directory(node.number, 1)
    node.blocks.cache.commit()


def create(directory: Inode, name: bytes, kind: int, data: bytes = b"") -> Inode:
    volume = directory.volume
    if kind == DIRECTORY:
        _require_link(directory)
    if kind == SYMLINK and len(data) >= max(volume.blocks.size, POINTER_BYTES):
        raise error(ENAMETOOLONG)
    entries.remove(directory, name)  # One that a power cut left with no inode.
    entries.make_room(directory, name)
    number = volume.groups.inodes.take()
    try:
        node = prepare(volume, number, kind, data, directory)
    except OSError as fault:
        if fault.errno == ENOSPC and not volume.cache.disk.failed:
            volume.groups.inodes.release(number)
        raise
    if kind == DIRECTORY:
        directory.add_links(1)
    entries.add(directory, name, node)
    activate(node)
    volume.nodes.append(node)
    return node


def link(directory: Inode, name: bytes, node: Inode) -> None:
    _require_link(node)
    entries.remove(directory, name)
    entries.make_room(directory, name)
    node.add_links(1)
    entries.add(directory, name, node)


def unlink(directory: Inode, name: bytes, node: Inode) -> None:
    volume = directory.volume
    if node.kind != DIRECTORY and node.get("<H", LINKS) > 1:
        entries.remove(directory, name)
        node.add_links(-1)
        return
    if node.number < volume.groups.inodes.lowest:
        raise volume.blocks.damage("directory", directory.home)
    volume.retire(node)
    node.set("<H", LINKS, 0)
    # A small number here would mean a place in ext3's list of orphans.
    node.set(
        "<I", DELETED, max(volume.clock.now() // 1_000_000, volume.groups.inodes.end) & 0xFFFFFFFF
    )
    volume.cache.commit()
    entries.remove(directory, name)
    if node.kind == DIRECTORY:
        directory.add_links(-1)
        volume.groups.count_directory(node.number, -1)
    if node.has_map():
        node.cut_map(0)
    if shared := node.get("<I", ATTRIBUTE_BLOCK):
        if volume.groups.owns(shared):
            raise volume.blocks.damage("inode", node.home)
        users = volume.blocks.get(shared, _ATTRIBUTE_USERS)
        if users > 1:
            volume.blocks.set_field("<I", shared, _ATTRIBUTE_USERS, users - 1)
        else:
            volume.groups.data.release(shared)
    volume.groups.inodes.release(node.number)


def rename(
    source: Inode, name: bytes, target: Inode, new_name: bytes, victim: "Inode | None"
) -> None:
    """A cut while a directory has two names leaves work for `e2fsck -y`, but loses nothing."""
    volume = source.volume
    node = volume.node(entries.find(source, name)[1])
    moving = node.kind == DIRECTORY and source is not target
    if moving:
        _require_link(target)
    volume.sync()
    if victim:
        # It keeps a name until it is deleted, so the new name is never missing and it never lost.
        spare = b".%d" % victim.number
        while entries.find(target, spare)[1]:
            spare += b"_"
        link(target, spare, victim)
        node.add_links(1)
        volume.cache.commit()
        entries.point(target, new_name, node)
        victim.add_links(-1)
        unlink(target, spare, victim)
    else:
        link(target, new_name, node)
    entries.remove(source, name)
    node.add_links(-1)
    if moving:
        entries.point(node, b"..", target)
        node.dirty = False
        source.add_links(-1)
        target.add_links(1)
