"""`RingLog`: what users open. It takes one call at a time, and says in which file a write goes."""

import io

from ..errors import EBADF, EIO, error
from ..platform.buffers import stream_write
from ..platform.kernels import fill_window
from ..platform.loading import LoadedCode
from ..platform.runtime import MICROPYTHON, const
from ..storage.device import let_go
from .journal import WINDOW_END, WINDOW_NEXT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes, RingDevice
    from .files import Files

    Stream = object  # The stubs' IOBase is a file of bytes alone.
else:
    Stream = io.IOBase

_TAB = const(9)
_NEWLINE = const(10)
_LONGEST_ROW = const(65536)  # So that no call has to read a whole file back.
_LAST_IN_UTF8 = const(0xF4)


class Overwritten(LookupError):
    """What came after a saved position is gone. Reading can go on at `position`."""

    position = ""


class RingLog(Stream):
    closed: bool = False  # Here too, in place of CPython's, which cannot be set.

    def __init__(
        self, bdev: "RingDevice", path: str, files: int, file_size: int, header: "str | None" = None
    ) -> None:
        """docs/ring-log.md describes the options."""
        self._header = header.rstrip("\n").encode() + b"\n" if header else b""
        with LoadedCode(borrowed=True):
            from .opening import open_ring

            ring = open_ring(bdev, path, files, file_size, self._header)
        self._files = ring
        self._limit = file_size
        self._is_text = False  # It has been given a `str`.
        self._lock = ring.card.lock
        self._pool = ring.journal.pool
        self._window = ring.journal.window
        self._counted = 0  # How far into the pool the file's size takes the window into account.
        self._row_at = 0  # Where in the pool a later row ended; else 0.
        self._row_start = ring.current.size  # In the file, of the row that is not finished.
        self.closed = False

    def write(self, data: "Bytes | str") -> int:
        count = fill_window(self._window, self._pool, self._lock, data)
        if not count:
            if type(data) is bytearray or type(data) is bytes or type(data) is str:
                return self._store(data)
            return stream_write(self, data)
        # `print` sends a row in pieces, as bytearrays, and the last ends with a newline.
        if self._pool[self._window[WINDOW_NEXT] - 1] == _NEWLINE or type(data) is bytes:
            self._row_at = self._window[WINDOW_NEXT]
        return count

    def _begin(self) -> "Files":
        """Every call but a write into the window starts here, once it has its turn."""
        files, end = self._files, self._window[WINDOW_NEXT]
        file, card = files.current, files.card
        if self._row_at > self._counted:
            self._row_start = file.size + self._row_at - self._counted
        file.size, self._counted = file.size + end - self._counted, end
        if card.fault is not None:
            files.journal.broken |= card.unconfirmed and isinstance(card.fault, OSError)
            card.writes = -1
        if self.closed or files.journal.broken:
            self._window[WINDOW_END] = 0
            raise error(EBADF) if self.closed else error(EIO, "a fault undid unflushed writes")
        card.check()
        return files

    def _store(self, given: "Bytes | str") -> int:
        with self._files.card:
            files, data, heading = self._begin(), given, self._header
            file = files.current
            if type(data) is str:
                data, self._is_text = data.encode(), True
            done = start = moving = 0
            while done < len(data):
                if not file.size:
                    files.begin_file()
                    file.size = files.put(0, heading, 0, len(heading))
                    self._row_start = 0
                    if moving:
                        from .parting import bring_over

                        bring_over(files, moving, start)
                end = len(data)
                if file.size + end - done > self._limit:
                    end, start = done, self._open_row()
                    if moving or start < file.size or len(heading) + len(data) > self._limit:
                        from .parting import plan

                        end, moving = plan(self, data, done, start, moving != 0)  # type: ignore
                if end == done:
                    files.flush(False)
                    files.rotate()
                else:
                    file.size = files.put(file.size, data, done, end)  # type: ignore
                    if type(given) is bytes or data[end - 1] == _NEWLINE:
                        self._row_start = file.size
                    done = end
            if done and (at := file.size % files.card.size):
                offset = files.journal.hold(files.tail)
                self._row_at, self._counted, self._window[WINDOW_NEXT] = 0, offset + at, offset + at
                room = min(files.card.size - at, self._limit - file.size)
                self._window[WINDOW_END] = offset + at + room
        return len(given)

    def _open_row(self) -> int:
        """Where the text row starts that is not finished yet; the file's size if there is none.

        Binary data may come as bytearrays too, and is told by bytes that no text has.
        """
        journal, file = self._files.journal, self._files.current
        position, is_text = file.size, self._is_text
        while position > self._row_start and (is_text or self._header or self._row_start):
            if position == file.size or not position % journal.size:
                journal.read(file.locate(position - 1))
            byte = journal.card.spare[(position - 1) % journal.size]
            if not _TAB <= byte <= _LAST_IN_UTF8 or file.size - position > _LONGEST_ROW:
                return file.size
            if byte == _NEWLINE and is_text:
                break
            position -= 1
        return position if position > len(self._header) else file.size

    def flush(self) -> None:
        with self._files.card:
            self._begin().flush(self._is_text or bool(self._header))

    def rotate(self) -> None:
        """Flush, and go on in the next file, unless nothing has been written to this one."""
        with self._files.card:
            files = self._begin()
            files.flush(self._is_text or bool(self._header))
            if files.current.size > len(self._header):
                files.rotate()
                files.journal.commit()

    def read(
        self, position: "str | None" = None, size: int = 2048, whole_rows: bool = False
    ) -> "tuple[bytes, str]":
        """Return flushed bytes that come after `position`, and the position after them."""
        with self._files.card:
            from .reading import read

            self._begin()
            return read(self, position, size, whole_rows)

    def close(self) -> None:
        """If the card fails, it is let go all the same."""
        card = self._files.card
        with card:
            if self.closed:
                return
            self._window[WINDOW_END] = 0
            try:
                self._begin().flush(True)
            except OSError:
                self.closed = True
                raise
            finally:
                let_go(card.bdev, True)
            self.closed = True
            if self._files.journal.in_use:
                self._files.journal.drain()
                self._files.journal.retire()

    def __enter__(self) -> "RingLog":
        return self

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        self.close()

    if not MICROPYTHON:

        def _write(self, data: "Bytes") -> int:
            """What `stream_write` calls."""
            return self.write(bytes(data))

        def __del__(self) -> None:
            """CPython would close the log here, in the middle of some other call."""
