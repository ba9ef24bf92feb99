"""Listing, unlinking and renaming. Each change takes effect in a single step."""

from struct import pack

from ...errors import ENOTEMPTY, error
from ...platform.runtime import const
from ...volume.node import DIRECTORY
from ..files import freeing as shrink
from ..files.inode import LINKS
from ..journal.commits import FREE, TRIM
from .directory import HIDDEN, KIND_MASK, MALFORMED, is_live, read_entry
from .entries import clear_entry, make_room, set_entry

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...volume.volume import Entry
    from ..files.inode import Inode


def walk(directory: "Inode", position: int = 0) -> "Iterator[tuple[int, int, int, int, bytes]]":
    """Yield the position, length, type, inode and name of every entry, free ones too."""
    while position < directory.size:
        entry = read_entry(directory, position)
        yield (position,) + entry
        position += entry[0]


def next_entry(directory: "Inode", wanted: int, moved: bool) -> "Entry | None":
    for position, length, kind, number, name in walk(directory, 0 if moved else wanted):
        if position >= wanted and is_live(kind):
            return position + length, name, number, kind & KIND_MASK, kind >= HIDDEN
    return None


def parent_position(directory: "Inode") -> int:
    position = read_entry(directory, 0)[0]
    if read_entry(directory, position)[3] != b"..":
        raise directory.blocks.damage("directory", directory.number)
    return position


def unlink(directory: "Inode", name: bytes, node: "Inode", position: int = -1) -> None:
    _require_empty(node)
    if position < 0:
        position = directory.volume.find(directory, name)
    directory.blocks.cache.begin(3)
    clear_entry(directory, position)
    if not directory.blocks.cache.journal:
        directory.blocks.cache.commit()
    for item in _drop_link(directory, node):
        shrink.finish(node.volume, item)


def rename(source: "Inode", name: bytes, target: "Inode", new_name: bytes) -> None:
    volume = source.volume
    position = volume.find(source, name)
    _, kind, number, _ = read_entry(source, position)
    node = volume.node(number)
    moving = node.kind == DIRECTORY and source is not target
    parent_at = parent_position(node) if moving else 0
    victim = volume.lookup(target, new_name)
    if victim:
        _require_empty(victim)
    new_position = volume.find(target, new_name) if victim else make_room(target, new_name)
    volume.cache.begin(6)
    set_entry(target, new_position, number, kind)
    clear_entry(source, position)
    if moving:
        node.patch(parent_at, pack("<Q", target.number))
        source.add_links(-1)
        target.add_links(1)
    for item in _drop_link(target, victim) if victim else ():
        shrink.finish(volume, item)


def _require_empty(node: "Inode") -> None:
    if node.kind == DIRECTORY:
        for _, _, kind, _, name in walk(node):
            if kind == MALFORMED:
                raise node.blocks.damage("directory", node.number)
            if kind and name not in (b".", b".."):
                raise error(ENOTEMPTY, "it holds files, perhaps kept for undelete")


def _drop_link(directory: "Inode", node: "Inode") -> "list[int]":
    """Within the step that took its entry away. Returns the work that frees the file, if due."""
    volume = node.volume
    if node.kind == DIRECTORY:
        directory.add_links(-1)
        if volume.index and volume.index.number == node.number:
            volume.index = None
    elif node.blocks.get(node.number, LINKS) > 1:
        node.add_links(-1)
        return []
    volume.retire(node)
    shrink.unlist(volume, 2 * node.number + TRIM)
    volume.journal.work.append(2 * node.number + FREE)
    return [2 * block + FREE for block in {node.home, node.number}]
