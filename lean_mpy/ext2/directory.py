"""Directory entries. A hash index looks like free space here, so it is read as a plain list."""

from struct import pack, unpack_from

from ..errors import ENOSPC
from ..layout.inode import DIRECTORY, FILE, SYMLINK
from ..platform.runtime import const
from .inode import FLAGS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .inode import Inode

_HEADER = const("<IHBB")  # Inode, length, bytes of name, type.
_HEADER_SIZE = const(8)
_LENGTH = const(4)
_TYPE = const(7)
_INDEXED = const(0x1000)
_TYPES = {FILE: 1, DIRECTORY: 2, 0x2000: 3, 0x6000: 4, 0x1000: 5, 0xC000: 6, SYMLINK: 7}


def _room(name: bytes) -> int:
    return _HEADER_SIZE + len(name) + 3 & ~3


def _type(node: "Inode") -> int:
    return _TYPES[node.kind] if node.volume.file_types else 0


def encode(node: "Inode", length: int, name: bytes) -> bytes:
    return pack(_HEADER, node.number, length, len(name), _type(node)) + name + bytes(-len(name) % 4)


def walk(directory: "Inode", start: int = 0) -> "Iterator[tuple[int, int, int, bytes]]":
    """Yield position, length, inode and name, from the start of the block that holds `start`.

    The rest of a block that is damaged comes as one entry whose inode is -1.
    """
    blocks = directory.blocks
    base = start & -blocks.size
    while base < directory.size:
        directory.seek(base)
        if not directory.run_start or base >> blocks.shift >= blocks.count:
            raise blocks.damage("directory", directory.home)
        raw = directory.read_bytes(base, blocks.size)
        at = 0
        while at < len(raw):
            number, length, used, _ = unpack_from(_HEADER, raw[at : at + _HEADER_SIZE] + bytes(8))
            name = raw[at + _HEADER_SIZE : at + _HEADER_SIZE + used]
            if (
                length & 3
                or not _HEADER_SIZE + used <= length <= len(raw) - at
                or number
                and not used
            ):
                blocks.damaged = True
                number, length = -1, len(raw) - at
            yield base + at, length, number, name
            at += length
        base += blocks.size


def find(directory: "Inode", name: bytes) -> "tuple[int, int]":
    """Return the entry's position and inode, or zeros."""
    sound = True
    for position, _, number, found in walk(directory):
        if number > 0 and found == name:
            return position, number
        sound = sound and number >= 0
    if not sound:
        raise directory.blocks.damage("directory", directory.home)
    return 0, 0


def _patch(directory: "Inode", position: int, data: bytes) -> None:
    """Each change to a directory is a commit, so that they reach the card in order."""
    blocks = directory.blocks
    directory.locate(position >> blocks.shift)
    blocks.store(directory.run_start, position & (blocks.size - 1), data)
    blocks.cache.commit()
    directory.volume.layout += 1
    directory.dirty = True


def make_room(directory: "Inode", name: bytes) -> "tuple[int, int, int]":
    """Return an entry that can spare the room: its position, its length, and what it needs."""
    flags = directory.get("<I", FLAGS)
    if flags & _INDEXED:  # Linux then treats it as a plain list, as its own ext2 driver would.
        directory.set("<I", FLAGS, flags & ~_INDEXED)
        directory.blocks.cache.commit()
    for position, length, number, found in walk(directory):
        used = _room(found) if number else 0
        if number >= 0 and length - used >= _room(name):
            return position, length, used
    blocks = directory.blocks
    position = directory.size
    if position & (blocks.size - 1):
        raise blocks.damage("directory", directory.home)
    try:
        directory.provide(position >> blocks.shift, True, pack(_HEADER, 0, blocks.size, 0, 0))
    except OSError as fault:
        if fault.errno == ENOSPC and not blocks.cache.disk.failed:
            directory.shrink(position)
        raise
    blocks.cache.commit()
    directory.size += blocks.size
    directory.save()
    return position, blocks.size, 0


def add(directory: "Inode", name: bytes, node: "Inode") -> None:
    """The entry is written where nothing looks, and then one word brings it to life."""
    position, length, used = make_room(directory, name)
    entry = encode(node, length - used, name)
    if used:
        _patch(directory, position + used, entry)
        _patch(directory, position + _LENGTH, pack("<H", used))
    else:
        _patch(directory, position + _LENGTH, entry[_LENGTH:])
        _patch(directory, position, entry[:_LENGTH])


def point(directory: "Inode", name: bytes, node: "Inode") -> None:
    position, number = find(directory, name)
    if not number:
        raise directory.blocks.damage("directory", directory.home)
    header = directory.read_bytes(position, _HEADER_SIZE)
    _patch(
        directory,
        position,
        pack("<I", node.number) + header[_LENGTH:_TYPE] + pack("B", _type(node)),
    )


def remove(directory: "Inode", name: bytes) -> None:
    """The entry before it in its block takes over the space."""
    previous = 0
    for position, length, number, found in walk(directory):
        if number > 0 and found == name:
            if position & (directory.blocks.size - 1):
                _patch(directory, previous + _LENGTH, pack("<H", position + length - previous))
            else:
                _patch(directory, position, bytes(_LENGTH))
            return
        previous = position
