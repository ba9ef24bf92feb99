"""Reading and writing an open file, in bytes or in text.

The first lines of `write`, `readinto` and `readline` are the measured hot paths. They are kept
short enough for MicroPython to put their frames on the stack, not on the heap.
"""

import io
from builtins import bytearray, len, min, type  # As globals, these are found five times faster.

from ..errors import EINVAL, error
from ..platform.buffers import stream_readinto, stream_write
from ..platform.kernels import fill_window
from ..platform.runtime import const
from ..platform.threads import refuse_to_wait
from ..volume.spool import spool
from .handle import Handle
from .modes import APPEND, BINARY, READ, WRITE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Buffer, Bytes
    from ..volume.node import Node
    from .guard import Guard

    Data = str | bytes

_CHUNK_BYTES = const(512)
_NEWLINE = const(10)
_PIECE_BYTES = const(65536)  # Memory follows the bytes read, not the size that an inode claims.


class File(Handle):
    def __init__(self, guard: "Guard", node: "Node", mode: int) -> None:
        Handle.__init__(self, guard, node, mode)
        # C code looks its method up for every few bytes, and finds it soonest in the instance.
        if mode & WRITE:
            self.write = self.write
        else:
            self.readinto = self.readinto

    def write(
        self, data: "Bytes | str", first: "int | None" = None, count: "int | None" = None
    ) -> int:
        """Also MicroPython's `write(data, count)` and `write(data, offset, count)`."""
        if first is None:
            count = fill_window(self._window, self._pool, self._latch, data)
            if count:
                return count
            if type(data) is bytearray or type(data) is bytes:
                return self._write(data)
            if type(data) is not str:
                return stream_write(self, data)
            raw = data.encode()
            if len(raw) == len(data) or not fill_window(self._window, self._pool, self._latch, raw):
                self._write(raw)
            return len(raw if self._mode & BINARY else data)
        if count is None:
            return stream_write(self, data, first)
        return stream_write(self, data, first, count)

    def _write(self, data: "Bytes") -> int:
        with self._guard.writing:
            self._store(data)
        return len(data)

    def _store(self, data: "Bytes") -> None:
        if self._guard.appender is self and self._spool(data):
            return
        if self._guard.appender is not None:
            self._guard.appender.close_window()
        node = self._live(WRITE)
        count = len(data)
        if not count:
            return
        self._note_change()
        if self._mode & APPEND:
            self._position = node.content().size
        content = node if node.draft is None else node.draft.with_room(self._position + count)
        self._size_before, self._guard.writer = content.size, self
        if self._position == content.size and count <= content.ahead and count <= _CHUNK_BYTES:
            content.append(data, count)
        else:
            content.write(self._position, data, count)
            self._note_change()  # Finding room may have committed the earlier writes.
        self._position, self._guard.writer = self._position + count, None
        if node.synchronous:
            node.volume.flush(node)
        elif self._position == content.size:
            self._open_window(content.window(), content.span)

    def _spool(self, data: "Bytes") -> bool:
        """Go on from this handle's open window, unless a flush opened it or blocks are needed.

        No other call has come since, so all that `_live` found then still holds.
        """
        content = self._node.content()
        if self._written_at != content.volume.syncs or not content.ahead:
            return False
        if content.room:
            self.close_window()
            waiting = 0
        else:
            waiting = self._shut_window()
        if not content.room < len(data) <= content.ahead - waiting:
            return False
        self._guard.node = self._node
        content.volume.changing = True
        self._size_before, self._guard.writer = content.size, self
        waiting = spool(content, data, waiting)
        cache = content.blocks.cache
        cache.torn = True
        self._position, self._guard.writer = content.size, None
        self._open_window(cache.size, len(cache.spool) * (waiting > 0), waiting)
        cache.torn = False
        return True

    def truncate(self, size: "int | None" = None) -> int:
        size = self.tell() if size is None else size | 0
        with self._guard:
            node = self._live(WRITE)
            if size < 0:
                raise error(EINVAL)
            self._note_change()
            if node.draft is None:
                node.truncate(size)
                if node.dirty:
                    self._note_change()
            elif size or node.content().size:  # An empty draft needs no block.
                node.draft.with_room(size).truncate(size)
        return size

    def reserve(self, size: int) -> None:
        """Allocate room for the file to reach `size` bytes, so that no write has to."""
        size |= 0
        with self._guard:
            node = self._live(WRITE)
            if size < 0:
                raise error(EINVAL)
            self._note_change()
            syncs = node.volume.syncs
            if node.draft is not None:
                node.draft.with_room(size, True)
            else:
                node.reserve(size, True)
            if node.volume.syncs == syncs or node.draft is not None:
                node.volume.sync()
            else:  # It began by committing all the data. The room can go with the next flush.
                node.dirty = True
                self._note_change()

    def flush_state(self) -> "tuple[int, int, bool, int]":
        """For a reader beside the writer: the flushed size (-1 during a rewrite), the whole size,
        whether more may follow, and a count that moves when the file changes."""
        with self._guard:
            node = self._live(READ)
            flushed = -1 if node.draft else node.flushed_size()
            has_writer = node.handles > 1 and (node.keep or node.written_at >= 0)
            is_growing = flushed < node.size or has_writer
            return flushed, node.size, is_growing, node.written_at

    def readinto(self, buf: "Buffer", limit: "int | None" = None) -> int:
        if limit is not None:
            return stream_readinto(self, buf, limit)
        # Parsers in C ask for a byte at a time. Nobody shares such a file between threads,
        # so this path alone does without the latch.
        count = self._next_byte(buf)
        self._unserved = left = self._unserved - count
        if count:
            if left or (type(buf) is bytearray and len(buf) == count):
                return count
            self._unserved = count  # The chunk ran out, so start this read again.
        if type(buf) is not bytearray:
            return stream_readinto(self, buf)
        return self._serve_bytes(buf) if len(buf) == 1 else self._read(buf)

    def _serve_bytes(self, buf: "Buffer") -> int:
        """Claim a new chunk for `_next_byte` to give out, and read its first byte."""
        with self._guard:
            self._make_chunk(0)
            try:
                self._next_byte = io.BytesIO(self._chunk).readinto  # type: ignore
            except MemoryError:
                self._chunk = b""
            if not self._chunk:
                return self._fetch(buf)
            self._at = self._end
            self._unserved = self._end - 1
            return self._next_byte(buf)

    def _read(self, buf: "Buffer") -> int:
        with self._guard:
            return self._fetch(buf)

    def _fetch(self, buf: "Buffer") -> int:
        count = self._live(READ).content().read(self._position, buf, len(buf))
        self._position += count
        return count

    def _refill(self, limit: int) -> bytes:
        with self._guard:
            return self._make_chunk(limit)

    def _make_chunk(self, limit: int) -> bytes:
        """Return the rest of the sector if it is within `limit`; else make it the chunk.

        Never more: the next sector may be a bad one, which nobody has asked for yet. At the end,
        or if there is no memory, there is neither.
        """
        content = self._live(READ).content()
        count = content.size - self._position
        if count <= 0:
            return b""
        streaming = self._position == content.read_end
        view = content.peek(content.seek(self._position), count, count if streaming else 1)
        count = content.span if content.span < _CHUNK_BYTES else _CHUNK_BYTES
        content.read_end = self._position + count
        try:  # Were it to escape, a MemoryError would undo every file's unflushed writes.
            if count < len(view):
                view = view[content.blocks.at : content.blocks.at + count]
            view = bytes(view)
            if count > limit:
                content.volume.add_reader(self)
        except MemoryError:
            return b""
        if count > limit:
            self._chunk = view
            self._end = count
            return b""
        self._position += count
        return view

    def _claim(self, limit: int) -> bytes:
        """Take up to `limit` bytes out of the chunk; none if another thread got in first."""
        chunk, at = self._chunk, self._at
        piece = chunk[at : at + limit]
        if self._latch.locked():
            refuse_to_wait(None)
        self._latch.acquire()
        mine = (self._at == at) & (self._chunk is chunk)
        self._at += len(piece) * mine
        self._latch.release()
        return piece if mine else b""

    def _give_back(self, count: int) -> None:
        """A read that fails consumes nothing."""
        self._position -= count
        self.expire()

    def _take(self, limit: int, line: bool) -> bytes:
        """Return up to `limit` bytes, and at most one line if `line`. Nothing means the end."""
        while True:
            if self._at < len(self._chunk):
                count = self._chunk.find(b"\n", self._at) + 1 - self._at if line else limit
                piece = self._claim(count if 0 < count < limit else limit)
                if piece:
                    return piece
            if limit > _CHUNK_BYTES and not line:
                return self._read_new(limit)
            piece = self._refill(0 if line else limit)
            if piece or not self._end:
                return piece or self._read_new(1)  # Nothing at the end; otherwise memory is short.

    def _read_new(self, count: int) -> bytes:
        buf = bytearray(count)
        count = self._read(buf)
        try:
            return bytes(buf if count == len(buf) else buf[:count])
        except MemoryError:
            self._give_back(count)
            raise

    def _collect(self, size: "int | None", line: bool) -> "Data":
        """Read `size` bytes or characters, all if it is negative, or up to a newline if `line`."""
        left = -1 if size is None else size | 0
        if not left:
            self._read_new(0)  # Only to raise if the file cannot be read.
        pieces = []
        taken = 0
        try:
            while left:
                # Not the whole truth while a window is open, so it only sizes the buffer.
                known = max(self._node.content().size - self._position - self._at, _CHUNK_BYTES)
                piece = self._take(min(known if left < 0 else left, known, _PIECE_BYTES), line)
                taken += len(piece)
                if not piece:
                    break
                if left > 0 and not self._mode & BINARY:
                    while _ends_inside_character(piece) and (rest := self._take(1, False)):
                        taken += 1
                        piece += rest
                    left -= len(piece.decode())
                elif left > 0:
                    left -= len(piece)
                pieces.append(piece)
                if line and piece[-1] == _NEWLINE:
                    break
            data = pieces[0] if len(pieces) == 1 else b"".join(pieces)
            return data if self._mode & BINARY else data.decode()
        except BaseException:
            self._give_back(taken)
            raise

    def read(self, size: "int | None" = -1) -> "Data":
        if type(size) is not int or not 0 < size <= _CHUNK_BYTES or not self._mode & BINARY:
            return self._collect(size, False)
        data = self._take(size, False)
        return self._complete(data, size, False) if 0 < len(data) < size else data

    def readline(self, size: "int | None" = -1) -> "Data":
        if size != -1 or self._latch.locked():
            return self._collect(size, True)
        chunk, at = self._chunk, self._at
        size = chunk.find(b"\n", at) + 1
        if size:
            line = chunk[at:size] if self._mode & BINARY else chunk[at:size].decode()
            self._latch.acquire()
            size *= (self._at == at) & (self._chunk is chunk)  # No other thread got in first.
            self._at = max(self._at, size)
            self._latch.release()
            if size:
                return line
        return self._complete(b"", _CHUNK_BYTES, True)

    def _complete(self, data: bytes, size: int, line: bool) -> "Data":
        """Go on into the next sector: to `size` bytes, or to the end of a short line."""
        taken = len(data)
        try:
            while len(data) < size and (rest := self._take(size - len(data), line)):
                taken += len(rest)
                data += rest
                if line and rest[-1] == _NEWLINE:
                    return data if self._mode & BINARY else data.decode()
        except BaseException:
            self._give_back(taken)
            raise
        if not line:
            return data
        self._give_back(len(data))
        return self._collect(-1, True)

    def readlines(self, hint: int = -1) -> "list[Data]":
        lines = []
        start = self.tell()
        try:
            while line := File.readline(self):
                lines.append(line)
        except BaseException:
            self.expire()
            self._position = start - self._at + self._unserved
            raise
        return lines

    def __iter__(self) -> "File":
        return self

    def __next__(self) -> "Data":
        line = File.readline(self)
        if not line:
            raise StopIteration
        return line


def _ends_inside_character(text: bytes) -> bool:
    for back in range(1, min(len(text), 3) + 1):
        lead = text[-back]
        if lead < 0x80:
            return False
        if lead >= 0xC0:
            return back < (2 if lead < 0xE0 else 3 if lead < 0xF0 else 4)
    return False
