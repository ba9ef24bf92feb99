"""A bounded index of the large directory in use, which says where a name cannot be.

The directory is cut into stretches. Each has a column of bits, a Bloom filter of its names. Every
few stretches also share a zone: their least and greatest name, which rule out most of a directory
whose names were made in order, as a logger's are. The more names, the more false alarms, until
the index is no better than a scan; it never takes more memory.

It covers the directory only as far as it has had to search. So a program that opens each file that
it lists never waits for all the others.
"""

from binascii import crc32

from ...platform.kernels import zero
from ...platform.runtime import const
from .directory import MALFORMED, is_live, read_entry

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..files.inode import Inode

_MIN_WIDTH = const(8)  # Bytes in a row, which has a bit for each stretch.
_MAX_ROWS = const(2048)
_SHORTEST_STRETCH = const(512)
_TYPICAL_ENTRY = const(32)
_ZONE_COLUMNS = const(4)
_ZONE_MASK = const(15)
_KEY_BYTES = const(32)  # Of a name, for its zone.
_READ_AHEAD = const(16)


class Index:
    def __init__(self, directory: "Inode", bits: memoryview) -> None:
        self.number = directory.number  # While the index is right, and then 0.
        self.covered = 0
        self.bits = bits
        self.width = max(_MIN_WIDTH, len(bits) // _MAX_ROWS)
        self.rows = len(bits) // self.width
        columns = 8 * self.width
        self.starts = [-1] * columns  # Where each stretch's first entry is.
        self.least = [b""] * (columns // _ZONE_COLUMNS)
        self.greatest = self.least[:]
        self.stretch = max(directory.size * 3 // 2 // columns, _SHORTEST_STRETCH)
        names = directory.size // _TYPICAL_ENTRY
        self.hashes = max(min(3 * len(bits) // (names + 1), 3), 1)
        self.life = names + columns  # Deleted names leave their marks, so it ages.
        zero(bits, 0, len(bits))

    def extend(self, directory: "Inode", wanted: bytes) -> int:
        """Cover more, up to this name. Returns where a scan for it should begin."""
        try:
            while (position := self.covered) < directory.size:
                length, kind, _, name = read_entry(directory, position, _READ_AHEAD)
                if kind == MALFORMED:
                    break  # Only a scan can tell whether damage hides a name.
                if is_live(kind):
                    self._mark(name, position)
                self.covered += length
                if name == wanted:
                    return position
        except (MemoryError, RuntimeError):
            pass  # With no heap or stack for this, scanning will do.
        except OSError as fault:
            if not directory.volume.is_lasting(fault):
                raise
        return self.covered

    def _rows(self, name: bytes) -> "list[int]":
        code = crc32(name) >> 3  # A small integer, on a board too.
        step = code // self.rows | 1
        return [(code + i * step) % self.rows * self.width for i in range(self.hashes)]

    def _mark(self, name: bytes, position: int) -> None:
        column = position // self.stretch
        if not 0 <= self.starts[column] < position:
            self.starts[column] = position
        for row in self._rows(name):
            self.bits[row + (column >> 3)] |= 1 << (column & 7)
        zone, key = column // _ZONE_COLUMNS, name[:_KEY_BYTES]
        self.least[zone] = min(self.least[zone] or key, key)
        self.greatest[zone] = max(self.greatest[zone], key)

    def add(self, directory: "Inode", name: bytes, position: int, end: int, merged: int) -> None:
        """An entry now spans `position` to `end`, made of free ones that reached to `merged`."""
        if directory.number != self.number:
            return
        self.life -= 1
        if self.life < 0 or position >= self.stretch * len(self.starts):
            self.number = 0
            return
        if position <= self.covered < max(merged, end):
            self.covered = end
        last = min(merged // self.stretch, len(self.starts) - 1)
        for column in range(position // self.stretch, last + 1):
            if position < self.starts[column] < merged:
                self.starts[column] = end
        self._mark(name, position)

    def candidates(self, name: bytes, size: int) -> "list[tuple[int, int]]":
        """The start and end of each stretch that may hold `name`."""
        rows = self._rows(name)
        key = name[:_KEY_BYTES]
        found = []
        for zone in range(len(self.least)):
            if self.least[zone] <= key <= self.greatest[zone]:
                column = zone * _ZONE_COLUMNS
                hits = _ZONE_MASK
                for row in rows:
                    hits &= self.bits[row + (column >> 3)] >> (column & 7)
                while hits:
                    if hits & 1:
                        found.append((self.starts[column], min((column + 1) * self.stretch, size)))
                    hits >>= 1
                    column += 1
        return found
