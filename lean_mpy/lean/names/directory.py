"""Directory entries: their layout, reading them, and finding a name."""

from struct import unpack

from ...platform.kernels import skip_entries
from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..files.inode import Inode

HEADER = const("<QBBH")  # Inode, type, length in units, bytes of name.
HEADER_SIZE = const(12)
UNIT = const(16)
TYPE = const(8)
KIND_MASK = const(7)
KEPT = const(5)  # Deleted, but preserved.
HIDDEN = const(0x80)
MALFORMED = const(-1)
NAME_MAX = const(255 * UNIT - HEADER_SIZE)


def read_entry(directory: "Inode", position: int) -> "tuple[int, int, int, bytes]":
    """Return length, type, inode and name.

    Garbage counts as a MALFORMED entry of one unit, so that a scan finds the entries after it.
    """
    header = directory.read_bytes(position, HEADER_SIZE)
    if len(header) == HEADER_SIZE:
        number, kind, units, used = unpack(HEADER, header)
        length = units * UNIT
        if 0 < length <= directory.size - position:
            if not kind & ~HIDDEN:
                return length, 0, 0, b""
            if kind & KIND_MASK and 0 < used <= length - HEADER_SIZE:
                if 0 < number < directory.blocks.count:
                    return length, kind, number, directory.read_bytes(position + HEADER_SIZE, used)
    directory.blocks.damaged = True
    return UNIT, MALFORMED, 0, b""


def is_live(kind: int) -> bool:
    return 0 < kind & KIND_MASK < 4


def scan(directory: "Inode", name: bytes, position: int, end: int) -> int:
    """Return where the first entry called `name` starts, or with no name the first free one.

    Returns -1 if none starts before `end`, and raises if damage may have hidden it.
    """
    blocks = directory.blocks
    sound = True
    while position < end:
        sector = directory.seek(position)
        at = blocks.at
        ahead = min(end - position, directory.span) >> blocks.sector_shift
        stop = at + min(directory.size - position, directory.span, blocks.sector_size - at)
        reached = skip_entries(blocks.cache.read(sector, ahead), at, stop, name, len(name))
        position += reached - at
        if reached < stop and position < end:
            length, kind, _, found = read_entry(directory, position)
            if found == name and (is_live(kind) if name else not kind):
                return position
            sound = sound and kind != MALFORMED
            position += length
    if not sound:
        raise blocks.damage("directory", directory.number)
    return -1
