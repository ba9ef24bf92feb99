"""Reading and writing an open file, in bytes or in text.

The first lines of `write`, `readinto` and `readline` are the measured hot paths. They are kept
short enough for MicroPython to put their frames on the stack, not on the heap.
"""

import io
from builtins import bytearray, len, min, type  # As globals, these are found five times faster.

from ..errors import EINVAL, error
from ..platform.kernels import append
from ..platform.runtime import const
from .buffers import stream_readinto, stream_write
from .guard import CHUNK_BYTES
from .handle import Handle
from .modes import APPEND, BINARY, READ, WRITE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Buffer, Bytes
    from ..volume.node import Node

    Data = str | bytes

_NEWLINE = const(10)
_PIECE_BYTES = const(65536)  # Memory follows the bytes read, not the size that an inode claims.


class File(Handle):
    def write(
        self, data: "Bytes | str", first: "int | None" = None, count: "int | None" = None
    ) -> int:
        """Also MicroPython's `write(data, count)` and `write(data, offset, count)`."""
        if first is None:
            count = append(self._window, self._pool, self._latch, data)
            if count:
                return count
            if type(data) is bytearray or type(data) is bytes:
                return self._write(data)
            if type(data) is not str:
                return stream_write(self, data)
            raw = data.encode()
            count = append(self._window, self._pool, self._latch, raw) or self._write(raw)
            return count if self._mode & BINARY else len(data)
        if count is None:
            return stream_write(self, data, first)
        return stream_write(self, data, first, count)

    def _write(self, data: "Bytes") -> int:
        with self._guard:
            self._store(self._live(WRITE), data)
        return len(data)

    def _store(self, node: "Node", data: "Bytes") -> None:
        if not data:
            return
        self._note_change()
        if self._mode & APPEND:
            self._position = node.content().size
        content = node if node.draft is None else node.draft.with_room(self._position + len(data))
        if self._position == content.size and len(data) <= min(content.ahead, CHUNK_BYTES):
            content.append(data)
        else:
            content.write(self._position, data, len(data))
        self._position += len(data)
        if node.synchronous:
            node.volume.flush(node)
        self._open_window(content)

    def truncate(self, size: "int | None" = None) -> int:
        size = self.tell() if size is None else size | 0
        with self._guard:
            node = self._live(WRITE)
            if size < 0:
                raise error(EINVAL)
            self._note_change()
            if node.draft is None:
                node.truncate(size)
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
            if node.draft is None:
                node.reserve(size, True)
            else:
                node.draft.with_room(size, True)
            node.volume.sync()

    def readinto(self, buf: "Buffer", limit: "int | None" = None) -> int:
        if limit is not None:
            return stream_readinto(self, buf, limit)
        # Parsers in C ask for a byte at a time. Nobody shares such a file between threads,
        # so this path alone does without the latch.
        count = self._next_byte(buf)
        if count:
            self._at += count
            if self._at < self._end:
                return count
            self._at -= count
        if type(buf) is not bytearray:
            return stream_readinto(self, buf)
        if len(buf) == 1 and self._refill():
            buf[0] = self._chunk[0]
            self._serve_bytes()
            return 1
        return self._read(buf)

    def _serve_bytes(self) -> None:
        """The chunk's first byte has been read; `_next_byte` alone is to give out the rest."""
        chunk, self._chunk = self._chunk, b""
        self._at = 1
        try:
            rest = io.BytesIO(chunk)
            rest.seek(1)  # type: ignore
            self._next_byte = rest.readinto  # type: ignore
        except MemoryError:
            self.expire()

    def _read(self, buf: "Buffer") -> int:
        with self._guard:
            return self._fetch(buf)

    def _fetch(self, buf: "Buffer") -> int:
        count = self._live(READ).content().read(self._position, buf, len(buf))
        self._position += count
        return count

    def _refill(self) -> bool:
        """Make the rest of the sector the chunk. False at the end, or if there is no memory.

        Never more: the next sector may be a bad one, which nobody has asked for yet.
        """
        with self._guard:
            return self._make_chunk(self._live(READ).content())

    def _make_chunk(self, content: "Node") -> bool:
        count = min(content.blocks.size, CHUNK_BYTES)
        count -= (self._position + content.skew) % count
        count = content.read(self._position, self._guard.scratch, count)
        try:  # Were it to escape, a MemoryError would undo every file's unflushed writes.
            self._chunk = bytes(memoryview(self._guard.scratch)[:count])
            content.volume.add_reader(self)
        except MemoryError:
            return False
        self._end = count
        return count > 0

    def _claim(self, limit: int) -> bytes:
        """Take up to `limit` bytes out of the chunk."""
        self._latch.acquire()
        chunk = self._chunk
        at = self._at
        self._at = limit = max(at, min(at + limit, self._end, len(chunk)))
        self._latch.release()
        return chunk if limit - at == len(chunk) else chunk[at:limit]

    def _claim_line(self) -> bytes:
        """Take a line out of the chunk, if it holds one to its end."""
        self._latch.acquire()
        chunk = self._chunk
        at = self._at
        end = chunk.find(b"\n", at, max(at, self._end)) + 1
        self._at = max(at, end)
        self._latch.release()
        return chunk[at:end] if end else b""

    def _take(self, limit: int, line: bool) -> bytes:
        """Return up to `limit` bytes, and at most one line if `line`. Nothing means the end."""
        while True:
            newline = self._chunk.find(b"\n", self._at) if line else -1
            piece = self._claim(limit if newline < 0 else min(limit, newline + 1 - self._at))
            if piece:
                return piece
            if limit > CHUNK_BYTES and not line:
                return self._read_new(limit)
            if not self._refill():
                return self._read_new(1)  # Nothing at the end; otherwise memory is short.

    def _read_new(self, count: int) -> bytes:
        buf = bytearray(count)
        count = self._read(buf)
        return bytes(buf if count == len(buf) else buf[:count])

    def _collect(self, size: "int | None", line: bool) -> "Data":
        """Read `size` bytes or characters, all if it is negative, or up to a newline if `line`."""
        left = -1 if size is None else size | 0
        if not left:
            self._read_new(0)  # Only to raise if the file cannot be read.
        pieces = []
        while left:
            # Not the whole truth while a window is open, so it only sizes the buffer.
            known = max(self._node.content().size - self._position - self._at, CHUNK_BYTES)
            piece = self._take(min(known if left < 0 else left, known, _PIECE_BYTES), line)
            if not piece:
                break
            if left > 0 and not self._mode & BINARY:
                while _ends_inside_character(piece) and (rest := self._take(1, False)):
                    piece += rest
                left -= len(piece.decode())
            elif left > 0:
                left -= len(piece)
            pieces.append(piece)
            if line and piece[-1] == _NEWLINE:
                break
        data = pieces[0] if len(pieces) == 1 else b"".join(pieces)
        return data if self._mode & BINARY else data.decode()

    def read(self, size: "int | None" = -1) -> "Data":
        if type(size) is not int or not 0 < size <= CHUNK_BYTES or not self._mode & BINARY:
            return self._collect(size, False)
        data = self._take(size, False)
        while 0 < len(data) < size and (rest := self._take(size - len(data), False)):
            data += rest
        return data

    def readline(self, size: "int | None" = -1) -> "Data":
        if size != -1:
            return self._collect(size, True)
        line = self._claim_line()
        if not line:
            return self._collect(size, True)
        return line if self._mode & BINARY else line.decode()

    def readlines(self, hint: int = -1) -> "list[Data]":
        lines = []
        while line := self._collect(-1, True):
            lines.append(line)
        return lines

    def __iter__(self) -> "File":
        return self

    def __next__(self) -> "Data":
        line = self._claim_line()
        if line:
            return line if self._mode & BINARY else line.decode()
        line = self._collect(-1, True)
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
