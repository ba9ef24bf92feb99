"""Reading a ring from a saved position, for a program that uploads it.

A position names a file's serial number and an offset. It ends with a checksum of when the file was
made and of the bytes before the offset, so that it fits no other ring, nor another lap.
"""

from binascii import crc32

from ..layout.inode import CREATED
from ..layout.journal import FOLDED_BYTES
from ..platform.runtime import const
from .fetching import Source
from .log import Overwritten

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .log import RingLog

_CHECKED_BYTES = const(64)


class _Reader(Source):
    def __init__(self, log: "RingLog") -> None:
        self.files = log._files
        Source.__init__(self, self.files.journal)
        self.flushed = min(self.files.flushed, log._open_row())  # An unfinished row may yet move.
        self.serial = 0

    def go_to(self, serial: int) -> bool:
        """To the first file from this serial number on. Returns whether there is one."""
        folder, current = self.files.folder, self.files.current
        if not folder.scan(b"", ("%010d" % max(serial - 1, 0)).encode()):
            return False
        self.serial = int(folder.lowest.decode())
        if folder.oldest == current.number:  # The card's copy of its inode may be old.
            self.number, self.skew, self.run_end = current.number, current.skew, 0
            self.inode[:], self.size = current.inode[:FOLDED_BYTES], self.flushed
        else:
            self.load(folder.oldest)
        return True

    def position(self, offset: int, before: bytes) -> str:
        mark = crc32(before[-_CHECKED_BYTES:], crc32(self.inode[CREATED : CREATED + 8]))
        return "%d-%d-%08x" % (self.serial, offset, mark)

    def overwritten(self) -> Overwritten:
        fault = Overwritten("what came next is gone; the log goes on in file %d" % self.serial)
        fault.position = self.position(0, b"")
        return fault


def read(
    log: "RingLog", position: "str | None", size: int, whole_rows: bool
) -> "tuple[bytes, str]":
    try:
        first, second, _ = (position or "0-0-0").split("-")
        serial, offset = int(first), int(second)
    except ValueError:
        raise ValueError("not a position that `read` gave: %r" % position)
    if size < 1:
        raise ValueError("size must be at least 1")
    file = _Reader(log)
    before = b""
    if file.go_to(serial) and file.serial == serial and offset <= file.size:
        before = file.fetch(max(offset - _CHECKED_BYTES, 0), offset)
    if position and position != file.position(offset, before):
        if file.serial <= serial:  # It is from another ring, so all of this one is new.
            file.go_to(0)
        raise file.overwritten()
    data = b""
    while not data:
        data = file.fetch(offset, min(offset + size, file.size))
        is_newest = file.number == file.files.current.number
        if whole_rows and (is_newest or offset + len(data) < file.size):
            rows = data.rfind(b"\n") + 1
            if rows or len(data) < size:  # A row longer than `size` comes in pieces.
                data = data[:rows]
        offset += len(data)
        before += data[-_CHECKED_BYTES:]
        if is_newest or offset < file.size:
            break
        serial, ended = file.serial, file.position(offset, before)
        file.go_to(serial + 1)
        if file.serial != serial + 1:
            if data:
                return data, ended
            raise file.overwritten()
        offset, before = 0, b""
    return data, file.position(offset, before)
