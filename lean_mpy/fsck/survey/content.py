"""Reading a file or a directory through a surveyed map, which a mount might refuse."""

from struct import unpack_from

from ...layout.directory import HEADER, HEADER_SIZE, HIDDEN, KIND_MASK, UNIT
from ...lean.names.directory import MALFORMED
from ...platform.runtime import const
from ...volume.node import Node
from .extents import Survey
from .tolerance import attempt

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...lean.volume import LeanVolume

DOTS = (b".", b"..")


def links_file(kind: int) -> bool:
    return kind != MALFORMED and kind & KIND_MASK != 0


class Content(Node):
    """The head of a map. It cannot be written."""

    volume: "LeanVolume"

    def __init__(self, found: Survey) -> None:
        super().__init__(found.volume, found.number, found.kind, found.trace().size)
        self.skew = found.skew
        self.map = Survey(
            found.volume, found.home, found.raw, found.sealed, found.system, found.refuted
        )
        self.pieces = self.map.pieces()

    def locate(self, index: int) -> None:
        if index < self.run_index:
            self.pieces = self.map.pieces()
            self.run_index = self.run_count = 0
        for start, count, _, offset in self.pieces:
            if offset:
                self.run_index += self.run_count
                self.run_start, self.run_count = start, count
                if index < self.run_index + count:
                    return
        raise self.blocks.damage("extent table", self.number)

    def to_sector_end(self, position: int) -> int:
        """How many bytes from here on are read, or fail, together."""
        self.seek(position)
        return min(self.span, self.blocks.sector_size - self.blocks.at)

    def entry(self, position: int) -> "tuple[int, int, int, bytes]":
        """Return length, type, inode and name. What is no entry has the type MALFORMED."""
        left = self.size - position
        if left < UNIT:
            return UNIT, MALFORMED, 0, b""
        raw = attempt(self.volume, self.read_bytes, position, HEADER_SIZE)
        if raw is None:
            length = -(-self.to_sector_end(position) // UNIT) * UNIT
            return min(length, left & -UNIT), MALFORMED, 0, b""
        number, kind, units, used = unpack_from(HEADER, raw)
        length = units * UNIT
        if 0 < length <= left:
            if not kind & ~HIDDEN:
                return length, 0, 0, b""
            fits = 0 < used <= length - HEADER_SIZE and 0 < number < self.blocks.count
            if fits and kind & KIND_MASK:
                if name := attempt(self.volume, self.read_bytes, position + HEADER_SIZE, used):
                    return length, kind, number, name
        return UNIT, MALFORMED, 0, b""

    def entries(self) -> "Iterator[tuple[int, int, int, int, bytes]]":
        """Yield the position and the fields of every entry, free ones too."""
        position = 0
        while position < self.size:
            entry = self.entry(position)
            yield (position,) + entry
            position += entry[0]
