"""Going on to the next file in the middle of a text row, or of a write that no file can hold."""

from ..layout.journal import FOLDED
from ..platform.runtime import const
from .fetching import Source

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes
    from .files import Files
    from .log import RingLog


def plan(
    log: "RingLog", data: "Bytes", done: int, row_start: int, moved: bool
) -> "tuple[int, int]":
    """The rest of `data` does not fit. Returns where the part for this file ends.

    If there is no such part, also returns the inode from which an open row is to be brought over.
    `moved` says that this has just been done.
    """
    file = log._files.current
    capacity, room = log._limit - len(log._header), log._limit - file.size
    # A file that has nothing but its header, or the start of this row, must take what it can.
    begun_for_it = room == capacity or moved
    if room > 0 and (len(data) - done > capacity or begun_for_it):
        if end := data.rfind(b"\n", done, done + room) + 1:  # type: ignore
            return end, 0
        if begun_for_it:
            return done + room, 0
    first_row = len(data) - done
    if log._is_text or first_row > capacity:
        first_row = (data.find(b"\n", done) + 1 or len(data)) - done  # type: ignore
    return done, file.number if 0 < file.size - row_start <= capacity - first_row else 0


def bring_over(files: "Files", number: int, start: int) -> None:
    """Move the bytes from `start` on in the file just left to the current one."""
    journal = files.journal
    journal.release()  # So that no call below has to, further down the stack.
    old = Source(journal)
    old.load(number)
    size = files.current.size
    for position in range(start, old.size, journal.size):
        piece = old.fetch(position, min(position + journal.size, old.size))
        size = files.put(size, piece, 0, len(piece))
    offset = journal.hold(old.number)
    journal.broken = True  # Both sizes change in one commit.
    files.save(journal.pool, offset, start)
    files.save(journal.pool, FOLDED, size)
    files.current.size = size
    journal.broken = False
    journal.commit()  # Or a reader could get past bytes that a cut leaves in the old file.
