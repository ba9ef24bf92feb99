"""The ring's files: appending to the newest, and turning the oldest into the next.

Each call may be interrupted at any branch, and leaves what earlier ones wrote in order.
"""

import time
from struct import pack_into

from ..errors import EINVAL, error
from ..layout.directory import HEADER_SIZE, NAME_BYTES
from ..layout.inode import ARCHIVE, ATTRIBUTES, CHANGED, INODE_SIZE, MAGIC_AT, SIZE
from ..layout.journal import BOTH_COMMITS, FOLDED, FOLDED_BYTES, MAX_BYTES, MAX_COMMITS
from ..layout.ring import DIGITS, SUFFIX, USED_NAME_BYTES
from ..platform.kernels import checksum, copy, get32, zero
from ..platform.runtime import EPOCH_SECONDS, TICKS_MASK, const, ticks_ms
from .card import Card
from .file import File
from .folder import Folder
from .journal import WINDOW_END, Journal

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Buffer, Bytes, RingDevice

_RENAMED_BYTES = HEADER_SIZE - NAME_BYTES + USED_NAME_BYTES  # The name, and its length.
_UNUSED = const(b"0000000000")
_ZERO = const(0x30)
_NINE = const(0x39)
_ABOUT_A_SECOND = const(30)  # As a shift of nanoseconds.
_SELDOM_MS = const(60_000)


class Files:
    def __init__(self, bdev: "RingDevice", file_size: int) -> None:
        card = self.card = Card(bdev)
        journal = self.journal = Journal(card)
        self.folder = Folder(journal)
        self.current = File(journal, memoryview(journal.pool)[FOLDED:])
        self.blocks = -(-file_size // card.size)  # That each file needs.
        self.tail = self.flushed = self.home_size = self.checkpoint = self.second = 0
        self.times = bytearray(16)  # Of an inode's last change, and then of its data's.
        self.read_at = -1  # The ticks when the clock was last read.

    def put(self, position: int, data: "Bytes", done: int, end: int) -> int:
        """Write data[done:end] beyond the current file's size. Returns where it ends."""
        journal, file = self.journal, self.current
        size = journal.size
        journal.window[WINDOW_END] = 0
        while done < end:
            sector = self.tail = file.locate(position)
            at = position % size
            count = end - done
            whole = not at and count == len(data) and not count % size
            if whole and (position + count) // size < file.run_end:
                if journal.count:
                    journal.release()  # One of them may be an old copy of these.
                self.card.unconfirmed = True
                self.card.write(sector, data)
            else:
                if count > size - at:
                    count = size - at
                offset = journal.hold(sector, not at)
                copy(journal.pool, offset + at, data, done, count)
                if at + count == size:
                    journal.release(sector)
            done += count
            position += count
        return position

    def begin_file(self) -> None:
        """No commit may still show the lap that is about to be written over."""
        journal = self.journal
        while journal.commits < journal.inode_loose_at:
            journal.commit()
        journal.send_inode_home()

    def read_clock(self, always: bool) -> None:
        """It allocates on a board, so binary logging does it only once a minute, if it can."""
        if always or self.read_at < 0 or (ticks_ms() - self.read_at) & TICKS_MASK > _SELDOM_MS:
            try:
                now = time.time_ns()
                if now >> _ABOUT_A_SECOND != self.second:
                    micros = now // 1000 + EPOCH_SECONDS * 1_000_000
                    pack_into("<qq", self.times, 0, micros, micros)
                    self.second, self.read_at = now >> _ABOUT_A_SECOND, ticks_ms() & TICKS_MASK
            except MemoryError:
                return

    def save(self, buf: "Buffer", at: int, size: int) -> None:
        """Bring an inode up to date. It has no branch."""
        pack_into("<Q", buf, at + SIZE, size)
        copy(buf, at + CHANGED, self.times, 0, 16)
        buf[at + ATTRIBUTES + 1] |= ARCHIVE >> 8
        zero(buf, at, at + MAGIC_AT)
        checksum(buf, at, buf, at + MAGIC_AT, at + INODE_SIZE)

    def flush(self, is_text: bool) -> None:
        journal, size = self.journal, self.current.size
        if size != self.flushed:
            self.read_clock(is_text)
            self.save(journal.pool, FOLDED, size)
            # What a rotation changed rides along once more, so that no one call pays for all.
            if journal.count > 1 and journal.commits > journal.inode_loose_at:
                journal.release(0, self.tail)
            journal.commit()
            if size - self.flushed >= MAX_BYTES:
                journal.commit()  # Or the older commit would hide too much.
            self.flushed = size
            if (
                journal.commits - self.checkpoint >= MAX_COMMITS
                or size - self.home_size >= MAX_BYTES
            ):
                journal.drain()
                self.checkpoint, self.home_size = journal.commits, size

    def rotate(self) -> None:
        """After a flush. One commit empties the oldest file and gives it the next name."""
        journal, folder, file = self.journal, self.folder, self.current
        pool, entry, size = journal.pool, folder.entry, journal.size
        journal.window[WINDOW_END] = 0
        folder.scan()
        entry[NAME_BYTES] = USED_NAME_BYTES
        entry[NAME_BYTES + 1] = 0
        copy(entry, HEADER_SIZE, folder.highest, 0, DIGITS)
        copy(entry, HEADER_SIZE + DIGITS, SUFFIX, 0, len(SUFFIX))
        at = HEADER_SIZE + DIGITS - 1
        while entry[at] == _NINE:
            entry[at] = _ZERO
            at -= 1
        entry[at] += 1
        # The name may span two sectors.
        start = folder.oldest_at + NAME_BYTES
        at = (start + folder.skew) % size
        count = min(_RENAMED_BYTES, size - at)
        if journal.count > (count == _RENAMED_BYTES):
            journal.drain()
        at += journal.hold(folder.locate(start))
        rest_at = journal.hold(folder.locate(start + _RENAMED_BYTES - 1))
        self.read_clock(False)
        if file.examine(folder.oldest) < self.blocks:
            raise error(EINVAL, "the oldest file was changed")
        if folder.lowest == _UNUSED and get32(self.card.spare, SIZE):
            raise error(EINVAL, "a file named 0000000000-... was written to: rename it")
        slot = journal.count

        journal.broken = True
        copy(pool, at, entry, NAME_BYTES, count)
        copy(pool, rest_at, entry, NAME_BYTES + count, _RENAMED_BYTES - count)
        zero(journal.views[slot], 0, size)
        copy(journal.views[slot], 0, pool, FOLDED, FOLDED_BYTES)
        journal.homes[slot], journal.loose_at[slot] = journal.inode, journal.inode_loose_at
        journal.count = slot + 1
        file.become(folder.oldest)
        self.save(pool, FOLDED, 0)
        journal.inode, journal.inode_loose_at = file.number, journal.commits + BOTH_COMMITS
        file.size = self.flushed = self.home_size = 0
        self.checkpoint = journal.commits
        journal.broken = False
