"""Making files. A new one is listed as work to be freed until the step that links it."""

from struct import pack_into

from ...errors import ENOSPC
from ...layout.inode import (
    ATTRIBUTES,
    DIRECTORY,
    FILE,
    INLINE_ATTRIBUTES,
    INODE_EXTENTS,
    INODE_MAGIC,
    INODE_SIZE,
    KIND_SHIFT,
    MAGIC_AT,
)
from ...platform.runtime import const
from ..journal.commits import FREE
from ..names.directory import encode_entry
from .freeing import finish

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume
    from .inode import Inode


def format_inode(volume: "LeanVolume", home: int, kind: int, flags: int, number: int) -> None:
    """Lay out the inode of an empty file with one link, in a block that is all zeros."""
    blocks = volume.blocks
    now = volume.clock.now()
    view = blocks.change(home)
    at = blocks.at
    # One extent, no table, one link; then no size, one block, and four times.
    pack_into("<4sIII", view, at + MAGIC_AT, INODE_MAGIC, 1, 0, 1)
    flags |= kind << KIND_SHIFT
    pack_into("<IQQqqqq", view, at + ATTRIBUTES, flags, 0, 1, now, now, now, now)
    pack_into("<Q", view, at + INODE_EXTENTS, number)
    pack_into("<I", view, at + INODE_EXTENTS + 8 * volume.inode_slots, 1)
    if flags & INLINE_ATTRIBUTES:
        pack_into("<I", view, at + INODE_SIZE, blocks.size - INODE_SIZE - 4)
    blocks.seal(home, INODE_SIZE)


def make_node(volume: "LeanVolume", kind: int, size: int = 0, number: int = 0) -> "Inode":
    """Make an empty file with room for `size` bytes. Only a regular one aligns its data.

    With a `number`, it is a spare inode: a second map for that file.
    """
    volume.cache.begin(3)
    home = volume.allocator.find(1)
    volume.allocator.take(home, 1)
    volume.blocks.clear(home)
    volume.journal.add(home, FREE)
    flags = INLINE_ATTRIBUTES | 0o644 if kind == FILE else 0o755
    format_inode(volume, home, kind, flags, number or home)
    node = volume.inode_class(volume, home)
    node.read_map()
    if volume.summed:
        node.seal()
    try:
        while node.block_count < node.blocks_for(size):
            node.grow(node.blocks_for(size) - node.block_count)
        return node
    except OSError as fault:
        if fault.errno == ENOSPC and not volume.disk.failed:
            finish(volume, home, FREE)
        raise


def fill(node: "Inode", data: bytes, parent: int) -> None:
    """Give a new file the content that it has room for; a directory's is its two dot entries."""
    if node.kind == DIRECTORY:
        node.keep = True
        node.add_links(1)
        data = encode_entry(node.number, DIRECTORY, b".") + encode_entry(parent, DIRECTORY, b"..")
    if data:
        node.store(0, data, len(data))
        node.blocks.cache.begin(1)
        node.save()
