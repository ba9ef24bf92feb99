"""Finding, making, removing and renaming names. Each change takes effect in a single step."""

from struct import pack

from ...errors import ENOTEMPTY, error
from ...layout.directory import KIND_MASK
from ...layout.inode import DIRECTORY
from ...platform.runtime import const
from ...storage.cache import STEP_SECTORS
from ..files.creation import fill, make_node
from ..files.freeing import finish
from ..journal.commits import FREE, TRIM
from .directory import MALFORMED, encode_entry, read_entry, scan
from .entries import clear_entry, make_room, rename_entry, set_entry
from .index import Index

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..files.inode import Inode
    from ..volume import LeanVolume

_SMALL_DIRECTORY = const(1024)
_LONG_AGO = const(-100)
_SCANS_BEFORE_INDEX = const(3)  # Building the index costs several scans.


def lookup(volume: "LeanVolume", directory: "Inode", name: bytes) -> "Inode | None":
    """The node remembers the entry that it was found by, and where that lies."""
    for node in volume.nodes:
        if node.name == name and node.parent == directory.number:
            node.used_at = volume.uses = volume.uses + 1  # `Volume.node` would search again.
            return node
    index = volume.index
    if index is None or index.number != directory.number:
        index = _new_index(volume, directory)
    position, start = -1, 0
    if index is not None:
        volume.scans = 0
        for start, end in index.candidates(name, directory.size):
            if position < 0:
                position = scan(directory, name, start, end)
        if position < 0:
            start = index.extend(directory, name)
    if position < 0:
        position = scan(directory, name, start, directory.size)
        if position < 0:
            return None
    _, kind, number, _ = read_entry(directory, position)
    node = volume.node(number)
    if node.kind != kind & KIND_MASK:
        raise volume.blocks.damage("inode", number)
    node.parent, node.name, node.position = directory.number, name, position
    return node


def _new_index(volume: "LeanVolume", directory: "Inode") -> "Index | None":
    """For a large directory that keeps being searched."""
    if directory.size <= _SMALL_DIRECTORY or not volume.index_bits:
        return None
    volume.scans += 1
    if volume.scans <= _SCANS_BEFORE_INDEX:
        return None
    volume.index = None  # The bits are about to change under it.
    try:
        volume.index = Index(directory, volume.index_bits)
    except (MemoryError, RuntimeError):
        volume.scans = _LONG_AGO  # With no heap or stack for it, scanning will do.
    return volume.index


def entry_position(directory: "Inode", name: bytes) -> int:
    """Of a name that is known to be there."""
    node = lookup(directory.volume, directory, name)
    if node is None:
        raise directory.blocks.damage("directory", directory.number)
    return node.position


def create(
    volume: "LeanVolume", directory: "Inode", name: bytes, kind: int, data: bytes = b""
) -> "Inode":
    position = make_room(directory, name)
    node = make_node(volume, kind, len(data))
    fill(node, data, directory.number)
    volume.cache.begin(3)
    set_entry(directory, position, node.number, kind)
    if kind == DIRECTORY:
        directory.add_links(1)
    volume.unlist(node.number, FREE)
    node.parent, node.name, node.position = directory.number, name, position
    node.used_at, node.created_at = volume.uses, volume.cache.commits
    volume.nodes.append(node)
    return node


def unlink(
    volume: "LeanVolume", directory: "Inode", name: bytes, node: "Inode", position: int = -1
) -> None:
    """An entry that is kept for undelete is not found by name, so it comes with its `position`."""
    _require_empty(node)
    if position < 0:
        position = entry_position(directory, name)
    volume.cache.begin(3)
    clear_entry(directory, position)
    if volume.cache.journal is None:
        volume.cache.commit()
    for dead in _drop_link(directory, node):
        finish(volume, dead.home, FREE, dead)


def rename(
    volume: "LeanVolume",
    source: "Inode",
    name: bytes,
    target: "Inode",
    new_name: bytes,
    victim: "Inode | None",
) -> None:
    position = entry_position(source, name)
    length, kind, number, _ = read_entry(source, position)
    node = volume.node(number)
    if source is target and victim is None:
        if rename_entry(source, position, length, encode_entry(number, kind, new_name), new_name):
            node.parent, node.name, node.position = source.number, new_name, position
            return
    moving = node.kind == DIRECTORY and source is not target
    parent_at = parent_position(node) if moving else 0
    if victim is not None:
        _require_empty(victim)
    new_position = entry_position(target, new_name) if victim else make_room(target, new_name)
    volume.cache.begin(STEP_SECTORS)
    set_entry(target, new_position, number, kind)
    clear_entry(source, position)
    node.parent, node.name, node.position = target.number, new_name, new_position
    if moving:
        node.patch(parent_at, pack("<Q", target.number))
        source.add_links(-1)
        target.add_links(1)
    for dead in _drop_link(target, victim) if victim is not None else ():
        finish(volume, dead.home, FREE, dead)


def parent_position(directory: "Inode") -> int:
    position = read_entry(directory, 0)[0]
    if read_entry(directory, position)[3] != b"..":
        raise directory.blocks.damage("directory", directory.number)
    return position


def _require_empty(node: "Inode") -> None:
    position = 0
    while node.kind == DIRECTORY and position < node.size:
        length, kind, _, name = read_entry(node, position)
        if kind == MALFORMED:
            raise node.blocks.damage("directory", node.number)
        if kind and name not in (b".", b".."):
            raise error(ENOTEMPTY, "it holds files, perhaps kept for undelete")
        position += length


def _drop_link(directory: "Inode", node: "Inode") -> "list[Inode]":
    """Within the step that took its entry away. Returns the inodes that are now to be freed."""
    volume = node.volume
    if node.kind == DIRECTORY:
        directory.add_links(-1)
        if volume.index is not None and volume.index.number == node.number:
            volume.index = None
    elif node.links() > 1:
        node.add_links(-1)
        return []
    volume.retire(node)
    volume.unlist(node.number, TRIM)
    volume.journal.add(node.number, FREE)
    spare = node.draft and node.draft.spare
    return [spare, node] if spare is not None else [node]
