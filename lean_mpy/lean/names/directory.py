"""Directory entries: their layout, reading them, and finding a name."""

from builtins import len, min  # As globals, these are found five times faster.
from struct import pack, unpack_from

from ...layout.directory import HEADER, HEADER_SIZE, HIDDEN, KIND_MASK, UNIT
from ...platform.runtime import const
from ...platform.scans import skip_entries

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...volume.node import Node
    from ...volume.volume import Entry
    from ..files.inode import Inode

MALFORMED = const(-1)  # In place of a type.
_USUAL_ENTRY = const(48)


def encode_entry(number: int, kind: int, name: bytes) -> bytes:
    units = -(-(HEADER_SIZE + len(name)) // UNIT)
    entry = pack(HEADER, number, kind, units, len(name)) + name
    return entry + bytes(-len(entry) % UNIT)


def read_entry(directory: "Node", position: int, ahead: int = 1) -> "tuple[int, int, int, bytes]":
    """Return length, type, inode and name. A miss reads up to `ahead` sectors.

    Garbage counts as a MALFORMED entry of one unit, so that a scan finds the entries after it.
    """
    blocks = directory.blocks
    left = directory.size - position
    for _ in range(2):
        raw = b""
        needed = HEADER_SIZE
        while len(raw) < needed <= left:
            sector = directory.seek(position + len(raw))
            at = blocks.at
            count = min(directory.span, blocks.sector_size - at, max(needed, _USUAL_ENTRY))
            reach = min(ahead, directory.span >> blocks.sector_shift)
            raw += bytes(blocks.cache.read(sector, reach)[at : at + count])
            if directory.volume.verify:
                directory.verify_data()
            if len(raw) >= HEADER_SIZE:
                number, kind, units, used = unpack_from(HEADER, raw)
                length = units * UNIT
                if not 0 < length <= left:
                    break
                if not kind & ~HIDDEN:
                    return length, 0, 0, b""
                needed = HEADER_SIZE + used
                if not (
                    kind & KIND_MASK and used and needed <= length and 0 < number < blocks.count
                ):
                    break
                if len(raw) >= needed:
                    return length, kind, number, raw[HEADER_SIZE:needed]
        blocks.cache.distrust()  # It may have been misread.
    blocks.damaged = True
    return UNIT, MALFORMED, 0, b""


def is_live(kind: int) -> bool:
    return 0 < kind & KIND_MASK < 4


def live_entry(directory: "Node", wanted: int, moved: bool) -> "Entry | None":
    """The first from position `wanted` on. If entries have `moved`, none may start there."""
    position = 0 if moved else wanted
    while position < directory.size:
        length, kind, number, name = read_entry(directory, position)
        position += length
        if position - length >= wanted and is_live(kind):
            return position, name, number, kind & KIND_MASK, kind >= HIDDEN
    return None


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
        beyond = position + stop - at
        try:
            position += (
                skip_entries(blocks.cache.read(sector, ahead), at, stop, name, len(name)) - at
            )
            if position < min(beyond, end):
                length, kind, _, found = read_entry(directory, position, ahead)
                if found == name and (is_live(kind) if name else not kind):
                    return position
                sound = sound and kind != MALFORMED
                position += length
        except OSError as fault:
            if fault is blocks.last_damage or not directory.volume.is_lasting(fault):
                raise
            sound = False  # The name may still lie beyond the bad sector.
            position = -(-beyond // UNIT) * UNIT
    if not sound:
        raise blocks.damage("directory", directory.number)
    return -1
