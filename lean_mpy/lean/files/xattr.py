"""Extended attributes, in the inode's block and in a fork.

A change is prepared where nothing looks (inside padding, or in a new fork) and takes effect in
one step. A fork is never changed in place, so one that is shared is copied as a matter of course.
"""

from struct import pack, unpack

from ...errors import EEXIST, EINVAL, ENODATA, ERANGE, error
from ...flags import XATTR_CREATE, XATTR_REPLACE
from ...platform.runtime import const
from ...vfs.listing import decode_name
from ..journal.commits import FREE
from . import creation
from . import freeing as shrink
from .extents import INODE_SIZE
from .inode import FORK, KIND_FORK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from .inode import Inode

    # The inode that holds it, its position, its length, its header, its name.
    Record = tuple[Inode, int, int, int, bytes]

HEADER_SIZE = 4
_NAME_SHIFT = 24
_RESERVED = 0xF00000
_VALUE_MASK = 0xFFFFF
_PIECE = 256


def area(node: "Inode") -> "tuple[int, int]":
    """Where the records lie. Inline ones come before the data, so at negative positions."""
    return (0, node.size) if node.kind == KIND_FORK else (INODE_SIZE - node.skew, 0)


def records(node: "Inode") -> "Iterator[Record]":
    return parse(node, *area(node) + (_VALUE_MASK,))


def parse(node: "Any", position: int, end: int, value_mask: int) -> "Iterator[Record]":
    while position < end:
        header = unpack("<I", (node.read_bytes(position, HEADER_SIZE) + b"\xff" * 4)[:4])[0]
        used = header >> _NAME_SHIFT
        length = HEADER_SIZE + (used + (header & value_mask) + 3 & ~3)
        if position + length > end:
            raise node.blocks.damage("attribute", node.number)
        yield node, position, length, header, node.read_bytes(position + HEADER_SIZE, used)
        position += length


def padding(length: int, old_header: int = 0) -> bytes:
    return pack("<I", old_header & _RESERVED | length - HEADER_SIZE)


def _fork(node: "Inode") -> "Inode | None":
    number = node.blocks.get64(node.number, FORK)
    fork = node.volume.load(number) if number else None
    if fork and fork.kind != KIND_FORK:
        raise node.blocks.damage("fork", number)
    return fork


def _attributes(node: "Inode") -> "Iterator[Record]":
    for holder in (node, _fork(node)):
        for record in records(holder) if holder else ():
            if record[4]:
                yield record


def _find(node: "Inode", name: bytes) -> "Record | None":
    for record in _attributes(node):
        if record[4] == name:
            return record
    return None


def listxattr(place: "Any") -> "list[bytes]":
    return [record[4] for record in _attributes(place.existing())]


def getxattr(place: "Any", name: bytes) -> bytes:
    record = _find(place.existing(), name)
    if not record:
        raise error(ENODATA)
    holder, position, _, header, _ = record
    return holder.read_bytes(position + HEADER_SIZE + len(name), header & _VALUE_MASK)


def setxattr(place: "Any", name: bytes, value: bytes, flags: int) -> None:
    node = place.existing()
    if not 0 < len(name) < 256 or len(value) > _VALUE_MASK:
        raise error(ERANGE, "a name holds 1 to 255 bytes, and a value less than 1 MiB")
    if b"\0" in name or decode_name(name).encode() != name:
        raise error(EINVAL, "a name must be UTF-8 with no NUL")
    node.volume.flush(node)
    old = _find(node, name)
    if flags & (XATTR_CREATE if old else XATTR_REPLACE):
        raise error(EEXIST if old else ENODATA)
    header = len(name) << _NAME_SHIFT | (old[3] & _RESERVED if old else 0) | len(value)
    record = pack("<I", header) + name + value + bytes(-(len(name) + len(value)) % 4)
    _replace(node, old, record)


def removexattr(place: "Any", name: bytes) -> None:
    node = place.existing()
    node.volume.flush(node)
    old = _find(node, name)
    if not old:
        raise error(ENODATA)
    _replace(node, old, b"")


def _replace(node: "Inode", old: "Record | None", record: bytes) -> None:
    volume = node.volume
    position = _prepare_inline(node, record) if record else None
    spills = record if position is None else b""
    new_fork = bool(spills or (old and old[0] is not node))
    fork = _copy_fork(node, old, spills) if new_fork else 0
    volume.cache.begin(5)
    if position is not None:
        node.patch(position, record[:HEADER_SIZE])
    if old and old[0] is node:
        node.patch(old[1], padding(old[2], old[3]))
    dead = shrink.release_fork(node) if new_fork else None
    node.set("<Q", FORK, fork if new_fork else node.blocks.get64(node.number, FORK))
    shrink.unlist(volume, 2 * fork + FREE)
    if dead:
        shrink.finish(volume, 2 * dead.number + FREE)


def _prepare_inline(node: "Inode", record: bytes) -> "int | None":
    """Write all of a record but its header into inline padding, if enough lies together."""
    start = end = kept = 0
    for _, position, length, header, name in records(node):
        if not name:
            if position != end:
                start, kept = position, header
            end = position + length
            if end - start >= len(record):
                break
    else:
        return None
    rest = end - start - len(record)
    body = record[HEADER_SIZE:] + (padding(rest, kept) if rest else b"")
    node.blocks.cache.begin(2)
    node.patch(start, padding(end - start, kept))
    for at in range(0, len(body), _PIECE):
        node.blocks.cache.begin(3)
        node.patch(start + HEADER_SIZE + at, body[at : at + _PIECE])
    return start


def _copy_fork(node: "Inode", old: "Record | None", record: bytes) -> int:
    """Make a fork, listed to be freed, without `old` and with `record`. 0 if it would be empty."""
    volume = node.volume
    source = _fork(node)
    dropped = old[4] if old else b""

    def surviving() -> "Iterator[Record]":
        return (r for r in (records(source) if source else ()) if r[4] not in (b"", dropped))

    size = len(record) + sum(r[2] for r in surviving())
    if not size:
        return 0
    fork = creation.make_node(volume, KIND_FORK, size)
    for holder, position, length, _, _ in surviving():
        for at in range(position, position + length, _PIECE):
            piece = holder.read_bytes(at, min(_PIECE, position + length - at))
            fork.write(fork.size, piece, len(piece))
    fork.write(fork.size, record, len(record))
    volume.cache.begin(1)
    fork.save()
    return fork.number
