"""Making files. A new one is listed as work to be freed until the step that links it."""

from struct import pack_into

from ...errors import ENOSPC
from ...platform.runtime import const, load
from ...volume.node import DIRECTORY, FILE
from ..journal.commits import FREE
from ..names.entries import encode_entry, make_room, set_entry
from .extents import INODE_EXTENTS, INODE_SIZE
from .inode import ATTRIBUTES, INLINE_ATTRIBUTES, KIND_SHIFT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume
    from .inode import Inode


def format_inode(volume: "LeanVolume", number: int, kind: int, flags: int) -> None:
    """Lay out the inode of an empty file with one link, in a block that is all zeros."""
    blocks = volume.blocks
    now = volume.clock.now()
    view = blocks.change(number)
    at = blocks.at
    pack_into("<4sB3xIIII", view, at + 4, b"NODE", 1, 0, 1, 0, 0)
    pack_into(
        "<IQQqqqq", view, at + ATTRIBUTES, kind << KIND_SHIFT | flags, 0, 1, now, now, now, now
    )
    pack_into("<Q", view, at + INODE_EXTENTS, number)
    pack_into("<I", view, at + INODE_EXTENTS + 8 * volume.inode_slots, 1)
    if flags & INLINE_ATTRIBUTES:
        pack_into("<I", view, at + INODE_SIZE, blocks.size - INODE_SIZE - 4)
    blocks.seal(number, INODE_SIZE)


def allocate_inode(volume: "LeanVolume") -> int:
    """Open a step, and take a block for an inode structure."""
    volume.cache.begin(2)
    number = volume.allocator.find(0, 1)
    volume.allocator.take(number, 1)
    if volume.blocks.up and not volume.summed:
        volume.cache.change(number << volume.blocks.up, True)
    else:
        volume.blocks.clear(number)
    volume.journal.work.append(2 * number + FREE)
    return number


def make_node(volume: "LeanVolume", kind: int, size: int = 0) -> "Inode":
    """Make an empty file with room for `size` bytes. Only a regular one aligns its data."""
    number = allocate_inode(volume)
    format_inode(volume, number, kind, INLINE_ATTRIBUTES | 0o644 if kind == FILE else 0o755)
    node = volume.load(number)
    node.seal()
    try:
        while node.block_count < node.blocks_for(size):
            node.grow(node.blocks_for(size) - node.block_count)
    except OSError as fault:
        if fault.errno == ENOSPC and not volume.cache.disk.failed:
            load("lean.files.freeing").finish(volume, 2 * number + FREE)
        raise
    return node


def fill(node: "Inode", data: bytes, parent: int) -> None:
    """Give a new file its first content; a directory's is its two dot entries."""
    if node.kind == DIRECTORY:
        node.keep = True
        node.add_links(1)
        data = encode_entry(node.number, DIRECTORY, b".") + encode_entry(parent, DIRECTORY, b"..")
    if data:
        node.write(0, data, len(data))
        node.blocks.cache.begin(1)
        node.save()


def create(directory: "Inode", name: bytes, kind: int, data: bytes = b"") -> "Inode":
    volume = directory.volume
    position = make_room(directory, name)
    node = make_node(volume, kind, len(data))
    fill(node, data, directory.number)
    volume.cache.begin(3)
    set_entry(directory, position, node.number, kind)
    if kind == DIRECTORY:
        directory.add_links(1)
    volume.journal.work.remove(2 * node.number + FREE)
    volume.nodes.append(node)
    return node
