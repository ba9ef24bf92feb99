"""Changing a directory: making room for an entry, then setting or clearing it."""

from struct import pack

from ...layout.directory import HEADER, HEADER_SIZE, TYPE, UNIT
from ...platform.runtime import const
from .directory import encode_entry, read_entry, scan

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..files.inode import Inode

_MOST_IN_A_STEP = const(256)  # Bytes: no more than the smallest block, so they lie in two at most.


def free_header(length: int) -> bytes:
    return pack(HEADER, 0, 0, length // UNIT, 0)


def make_room(directory: "Inode", name: bytes) -> int:
    """Write `name` into an entry that is still free, and return its position.

    This may take several steps. `set_entry` then brings the entry to life in one.
    """
    entry = encode_entry(0, 0, name)
    position, end = _find_room(directory, len(entry))
    if position == end:
        directory.reserve(position + len(entry))
        directory.dirty = True
        directory.store(position, entry, len(entry))
    else:
        directory.blocks.cache.begin(4)
        directory.patch(position, entry[:HEADER_SIZE])
        if end > position + len(entry):
            directory.patch(position + len(entry), free_header(end - position - len(entry)))
        directory.store(position + HEADER_SIZE, entry[HEADER_SIZE:], len(entry) - HEADER_SIZE)
    if directory.volume.index:
        directory.volume.index.add(directory, name, position, position + len(entry), end)
    return position


def _find_room(directory: "Inode", needed: int) -> "tuple[int, int]":
    """Return the start and end of enough free entries in a row, or the size twice.

    No entry before `first_hole` is free, nor are `no_room_for` bytes before `no_room_before`.
    """
    size = directory.size
    position = scan(directory, b"", directory.first_hole, size)
    directory.first_hole = position if position >= 0 else size
    if needed >= directory.no_room_for and directory.no_room_before > directory.first_hole:
        position = scan(directory, b"", directory.no_room_before, size)
    start = end = size
    while position >= 0:
        if position != end:
            start = position
        end = position + read_entry(directory, position)[0]
        if end - start >= needed:
            if start != position:  # Entries merge, so a position kept may now be inside one.
                directory.volume.layout += 1
            break
        position = scan(directory, b"", end, size)
    else:
        start = end = size
    directory.no_room_before = start
    directory.no_room_for = needed
    return start, end


def set_entry(directory: "Inode", position: int, number: int, kind: int) -> None:
    """Within the caller's step: point an entry at a file."""
    _forget(directory, position)
    directory.patch(position, pack("<QB", number, kind))
    directory.save()


def rename_entry(directory: "Inode", position: int, length: int, entry: bytes, name: bytes) -> bool:
    """In one step, put `entry` in place of one that is as long. Returns whether that was so."""
    if not len(entry) == length <= _MOST_IN_A_STEP:
        return False
    directory.blocks.cache.begin(4)
    _forget(directory, position)
    directory.patch(position, entry)
    directory.save()
    if directory.volume.index:
        directory.volume.index.add(directory, name, position, position + length, position)
    return True


def clear_entry(directory: "Inode", position: int) -> None:
    _forget(directory, position)
    directory.patch(position + TYPE, b"\0")
    directory.first_hole = directory.no_room_before = min(directory.first_hole, position)
    directory.save()


def _forget(directory: "Inode", position: int) -> None:
    """No node may go on answering to an entry that changes."""
    for node in directory.volume.nodes:
        if node.name and node.position == position and node.parent == directory.number:
            node.name = b""
