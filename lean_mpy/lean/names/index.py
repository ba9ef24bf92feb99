"""A bounded index of the large directory in use: a Bloom filter for each stretch of it.

A name sets three of 256 rows, in the column of its stretch. A lookup reads only the stretches
that have all three set. The larger the directory, the longer the stretches and the more false
alarms, until it is no better than a scan; it never takes more memory.
"""

from binascii import crc32

from ...platform.runtime import const
from .directory import MALFORMED, is_live, read_entry, scan

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..files.inode import Inode

_ROWS = 256
_SHORTEST_STRETCH = 512
_TYPICAL_ENTRY = 32


class Index:
    def __init__(self, directory: "Inode", bits: bytearray) -> None:
        self.number = directory.number
        self.bits = bits
        self.width = len(bits) // _ROWS
        self.starts = [-1] * (8 * self.width)  # Where each stretch's first entry is.
        self.stretch = _SHORTEST_STRETCH
        while self.stretch * len(self.starts) <= directory.size:
            self.stretch *= 2
        # Deleted names leave their bits set, so it is rebuilt after this many more.
        self.life = directory.size // _TYPICAL_ENTRY + len(self.starts)
        for i in range(len(bits)):
            bits[i] = 0
        position = 0
        while position < directory.size:
            length, kind, _, name = read_entry(directory, position)
            if kind == MALFORMED:
                self.number = 0  # Only a scan can tell whether damage hides a name.
                return
            if is_live(kind):
                self._mark(name, position)
            position += length

    def _rows(self, name: bytes) -> "tuple[int, int, int]":
        code = crc32(name)
        width = self.width
        return (code & 0xFF) * width, (code >> 8 & 0xFF) * width, (code >> 16 & 0xFF) * width

    def _mark(self, name: bytes, position: int) -> None:
        column = position // self.stretch
        if not 0 <= self.starts[column] < position:
            self.starts[column] = position
        for row in self._rows(name):
            self.bits[row + (column >> 3)] |= 1 << (column & 7)

    def add(self, directory: "Inode", name: bytes, position: int, end: int, merged: int) -> None:
        """An entry now spans `position` to `end`, made of free ones that reached to `merged`."""
        if directory.number != self.number:
            return
        self.life -= 1
        if self.life < 0 or position >= self.stretch * len(self.starts):
            self.number = 0
            return
        last = min(merged // self.stretch, len(self.starts) - 1)
        for column in range(position // self.stretch, last + 1):
            if position < self.starts[column] < merged:
                self.starts[column] = end
        self._mark(name, position)

    def find(self, directory: "Inode", name: bytes) -> int:
        bits = self.bits
        a, b, c = self._rows(name)
        for byte in range(self.width):
            hits = bits[a + byte] & bits[b + byte] & bits[c + byte]
            column = 8 * byte
            while hits:
                if hits & 1:
                    end = min((column + 1) * self.stretch, directory.size)
                    position = scan(directory, name, self.starts[column], end)
                    if position >= 0:
                        return position
                hits >>= 1
                column += 1
        return -1
