"""A directory, read only for what a ring needs: a subfolder, or its oldest and newest file."""

from ..layout.directory import HEADER_SIZE, KIND_MASK, NAME_BYTES, TYPE, UNIT, UNITS
from ..layout.inode import DIRECTORY, FILE
from ..layout.journal import FOLDED_BYTES
from ..layout.ring import DIGITS, SUFFIX, UNUSED_NAME_BYTES, UNUSED_PREFIX, USED_NAME_BYTES
from ..platform.kernels import copy, get32
from ..platform.runtime import const
from .card import damage
from .file import File

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .journal import Journal


class Folder(File):
    def __init__(self, journal: "Journal") -> None:
        File.__init__(self, journal, bytearray(FOLDED_BYTES))
        self.entry = bytearray(HEADER_SIZE + UNUSED_NAME_BYTES)
        # Serial numbers stay as digits, which can be compared and counted on without allocating.
        self.serial = bytearray(DIGITS)
        self.lowest = bytearray(DIGITS)
        self.highest = bytearray(DIGITS)
        self.oldest = self.oldest_at = self.newest = 0

    def scan(self, subfolder: bytes = b"", after: bytes = b"") -> int:
        """Return the inode of `subfolder`, or 0. With none, count the ring's files.

        That also finds the oldest and newest of those whose serial number comes `after` one.
        """
        journal, serial = self.journal, self.serial
        entry = bytearray(HEADER_SIZE + len(subfolder)) if subfolder else self.entry
        files = position = in_spare = 0
        while position < self.size:
            got = 0
            while got < len(entry) and position + got < self.size:
                sector = self.locate(position + got)
                if sector != in_spare:
                    journal.read(sector)
                    in_spare = sector
                at = (position + got + self.skew) % journal.size
                count = min(len(entry) - got, journal.size - at)
                copy(entry, got, journal.card.spare, at, count)
                got += count
            if not entry[UNITS]:
                raise damage(self.number)
            kind = entry[TYPE] & KIND_MASK
            length = entry[NAME_BYTES] | entry[NAME_BYTES + 1] << 8
            if subfolder:
                if kind == DIRECTORY and length == len(subfolder) and entry.endswith(subfolder):
                    return get32(entry, 0)
            elif kind == FILE and entry.startswith(SUFFIX, HEADER_SIZE + length - len(SUFFIX)):
                copy(serial, 0, entry, HEADER_SIZE, DIGITS)
                unused = length == UNUSED_NAME_BYTES and entry.startswith(
                    UNUSED_PREFIX, HEADER_SIZE
                )
                if (unused or length == USED_NAME_BYTES) and serial.isdigit() and serial > after:
                    if not files or serial < self.lowest:
                        copy(self.lowest, 0, serial, 0, DIGITS)
                        self.oldest, self.oldest_at = get32(entry, 0), position
                    if not files or serial > self.highest:
                        copy(self.highest, 0, serial, 0, DIGITS)
                        self.newest = get32(entry, 0)
                    files += 1
            position += entry[UNITS] * UNIT
        return files
