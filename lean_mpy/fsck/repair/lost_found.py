"""/lost+found: whole files with no name, the far ends of broken ones, and data with no owner."""

from ...layout.directory import UNIT
from ...layout.inode import DIRECTORY, FILE
from ...lean.files.checksummed import SUMS, extent_sum
from ...lean.files.inode import Inode
from ...lean.names.directory import live_entry, scan
from ...lean.names.entries import make_room, set_entry
from ...platform.runtime import const
from ...storage.cache import STEP_SECTORS
from ...volume.place import decode_name
from ..ownership.ownerless import is_blank
from ..survey.content import Content
from ..survey.files import mend_map
from ..survey.tolerance import attempt

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...lean.volume import LeanVolume
    from ..survey.extents import Survey
    from ..survey.tree import Tree


def attach(node: Inode, start: int, count: int, summed: bool) -> None:
    """Lengthen a file by blocks that are marked as used already, leaving their content alone."""
    volume, blocks = node.volume, node.blocks
    while count:
        part = min(count, volume.extent_limit)
        total = attempt(volume, extent_sum, blocks, start, part, False) if summed else 0
        volume.cache.begin(STEP_SECTORS)
        node.locate(node.block_count - 1)
        if summed or start != node.run_start + node.run_count:
            if node.slot + 1 == node.slots():
                node.add_table(volume.allocator.find(1))
            node.add_extent(start)
        if summed:
            blocks.put("<I", node.table or node.home, node.field(SUMS), total or 0)
        node.resize_last(part)
        node.size = (node.block_count - 1) << blocks.shift
        node.save()
        start += part
        count -= part


def _folder(volume: "LeanVolume") -> Inode:
    root = volume.node(volume.root)
    name = b"lost+found"
    while (folder := volume.lookup(root, name)) and folder.kind != DIRECTORY:
        name += b"_"
    return folder or volume.create(root, name, DIRECTORY)


def _unused_name(folder: Inode, name: bytes) -> bytes:
    while scan(folder, name, 0, folder.size) >= 0:
        name += b"_"
    return name


def _new_file(volume: "LeanVolume", name: bytes) -> "tuple[Inode, bytes]":
    """It has its name before it has any block, so that recovery from a cut frees none."""
    folder = _folder(volume)
    name = _unused_name(folder, name)
    return volume.create(folder, name, FILE), b"/" + folder.name + b"/" + name


def adopt(tree: "Tree", lost: "list[int]") -> None:
    """Link lost files: first directories, which bring their own files back.

    With no block for a folder, an empty root takes them. Otherwise nothing could be removed.
    """
    volume = tree.volume
    folders = [number for number in lost if tree.directory(number)]
    tops = [number for number in folders if tree.listed_parent(number) not in folders]
    folder = volume.node(volume.root)
    if volume.allocator.free or live_entry(folder, 2 * UNIT, False):
        folder = _folder(volume)
    prefix = b"/" if folder.number == volume.root else b"/" + folder.name + b"/"
    for number in tops or folders[:1] or lost:
        if found := tree.survey(number):
            name = _unused_name(folder, b"#%d" % number)
            position = make_room(folder, name)
            volume.cache.begin(3)
            set_entry(folder, position, number, found.kind)
            message = "no directory listed this file of %d bytes" % found.trace().size
            tree.report.add("lost", number, prefix + name, message)


def save_strays(tree: "Tree", found: "Survey", path: bytes) -> None:
    """Give the extents behind a break in a map to a new file, and only then mend the map."""
    volume = tree.volume
    size = found.stray_size
    node, name = _new_file(volume, b"end-of-%d" % found.number)
    for start, count, _, offset in found.pieces():
        if found.cut:
            wanted = min(count, node.blocks_for(size) - node.block_count) if offset else 0
            attach(node, start, wanted, volume.summed)
            tree.spent.add(start + wanted, start + count)
    volume.cache.begin(1)
    node.size = size
    node.save()
    mend_map(found)
    message = "%d bytes from behind the break in %s" % (size, decode_name(path))
    tree.report.add("lost", node.number, name, message)


def beyond_end(found: "Survey", most: int) -> "Iterator[bytes]":
    """Yield what a file's blocks hold after its size, up to the first blank sector.

    An append zeroes the rest of its sector, so anything there was written later.
    """
    content = Content(found)
    position, content.size = content.size, min(found.room, content.size + most)
    while position < content.size:
        count = content.to_sector_end(position)
        data = attempt(found.volume, content.read_bytes, position, count)
        if not data or is_blank(data):
            return
        yield data
        position += count


def save_overhang(tree: "Tree", found: "Survey", path: bytes, most: int) -> None:
    """Copy it to a file of its own: it may as well be stale data, which a log must never show."""
    if any(beyond_end(found, most)):
        node, name = _new_file(tree.volume, b"after-%d" % found.number)
        try:
            for data in beyond_end(found, most):
                node.write(node.size, data, len(data))
        finally:
            message = "%d bytes that lay beyond the end of %s, and may be stale"
            tree.report.add("lost", node.number, name, message % (node.size, decode_name(path)))
        tree.volume.flush(node, True)


def save_blocks(tree: "Tree", held: "list[tuple[int, int]]") -> None:
    """All in one file and in block order, which is the order in which a log is written."""
    node, name = _new_file(tree.volume, b"blocks-%d" % held[0][0])
    try:
        for start, end in held:
            attach(node, start, end - start, tree.volume.summed)
    finally:
        tree.report.add("lost", node.number, name, "%d bytes that no file owned" % node.size)
