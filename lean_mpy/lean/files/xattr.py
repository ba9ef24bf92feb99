"""Extended attributes, in the inode's block and in a fork.

A change is prepared where nothing looks (inside padding, or in a new fork) and takes effect in
one step. A fork is never changed in place, so one that is shared is copied as a matter of course.
"""

from struct import pack, unpack

from ...errors import EEXIST, EINVAL, ENODATA, ERANGE, error
from ...flags import XATTR_CREATE, XATTR_REPLACE
from ...layout.inode import FORK, INODE_SIZE, KIND_FORK
from ...platform.runtime import const
from ...volume.place import decode_name
from ..journal.commits import FREE
from .creation import make_node
from .freeing import finish, load_fork, release_fork

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...volume.node import Node
    from .inode import Inode

    # The inode that holds it, its position, its length, its header, its name.
    Record = tuple[Node, int, int, int, bytes]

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


def parse(node: "Node", position: int, end: int, value_mask: int) -> "Iterator[Record]":
    while position < end:
        raw = bytearray(b"\xff" * HEADER_SIZE)  # Not `read_bytes`: the stack is at its deepest.
        node.read(position, raw, HEADER_SIZE)
        header = unpack("<I", raw)[0]
        used = header >> _NAME_SHIFT
        length = HEADER_SIZE + (used + (header & value_mask) + 3 & ~3)
        if position + length > end:
            raise node.blocks.damage("attribute", node.number)
        name = bytearray(used)
        node.read(position + HEADER_SIZE, name, used)
        yield node, position, length, header, bytes(name)
        position += length


def padding(length: int, old_header: int = 0) -> bytes:
    return pack("<I", old_header & _RESERVED | length - HEADER_SIZE)


def _attributes(node: "Inode") -> "list[Record]":
    found = []
    for holder in (node, load_fork(node)):
        for record in records(holder) if holder else ():
            if record[4]:
                found.append(record)
    return found


def _find(attributes: "list[Record]", name: bytes) -> "Record | None":
    for record in attributes:
        if record[4] == name:
            return record
    return None


def list_attributes(node: "Inode") -> "list[bytes]":
    return [record[4] for record in _attributes(node)]


def get_attribute(node: "Inode", name: bytes) -> bytes:
    record = _find(_attributes(node), name)
    if not record:
        raise error(ENODATA)
    holder, position, _, header, _ = record
    return holder.read_bytes(position + HEADER_SIZE + len(name), header & _VALUE_MASK)


def check_attribute(name: bytes, value: bytes) -> None:
    if not 0 < len(name) < 256 or len(value) > _VALUE_MASK:
        raise error(ERANGE, "a name holds 1 to 255 bytes, and a value less than 1 MiB")
    if b"\0" in name or decode_name(name).encode() != name:
        raise error(EINVAL, "a name must be UTF-8 with no NUL")


def set_attribute(node: "Inode", name: bytes, value: "bytes | None", flags: int) -> None:
    """A `value` of None removes it."""
    volume = node.volume
    attributes = _attributes(node)
    old = _find(attributes, name)
    if flags & (XATTR_CREATE if old else XATTR_REPLACE):
        raise error(EEXIST if old else ENODATA)
    record = b""
    if value is not None:
        header = len(name) << _NAME_SHIFT | (old[3] & _RESERVED if old else 0) | len(value)
        record = pack("<I", header) + name + value + bytes(-(len(name) + len(value)) % 4)
    position = _prepare_inline(node, record) if record else None
    spills = record if position is None else b""
    new_fork = bool(spills or (old and old[0] is not node))
    surviving = [r for r in attributes if r[0] is not node and r is not old]
    size = len(spills) + sum([r[2] for r in surviving])
    fork = make_node(volume, KIND_FORK, size) if new_fork and size else None
    if fork:
        _fill_fork(fork, surviving, spills)
    volume.cache.begin(5)
    if position is not None:
        node.patch(position, record[:HEADER_SIZE])
    if old and old[0] is node:
        node.patch(old[1], padding(old[2], old[3]))
    dead = release_fork(node) if new_fork else 0
    if fork:
        node.set("<Q", FORK, fork.number)
        volume.unlist(fork.number, FREE)
    node.add_links(0)  # For the time of the change.
    if dead:
        finish(volume, dead, FREE)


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


def _fill_fork(fork: "Inode", surviving: "list[Record]", record: bytes) -> None:
    for holder, position, length, _, _ in surviving:
        for at in range(position, position + length, _PIECE):
            piece = holder.read_bytes(at, min(_PIECE, position + length - at))
            fork.store(fork.size, piece, len(piece))
    fork.store(fork.size, record, len(record))
    fork.volume.cache.begin(1)
    fork.save()
