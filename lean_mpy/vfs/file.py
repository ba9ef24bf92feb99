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
from .handle import Handle

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Buffer, Bytes

    Data = str | bytes

_CHUNK_BYTES = const(512)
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
            return len(data) if self._text else count
        if count is None:
            return stream_write(self, data, first)
        return stream_write(self, data, first, count)

    def _write(self, data: "Bytes") -> int:
        count = len(data)
        with self._guard:
            node = self._live(self._writable, True)
            if count:
                self._note_change()
                content = node.draft.writable() if node.draft else node
                if self._appending:
                    self._position = content.size
                if self._position == content.size and count <= min(content.ahead, _CHUNK_BYTES):
                    content.append(data, count)
                else:
                    content.write(self._position, data, count)
                self._position += count
                if node.synchronous:
                    node.volume.flush(node)
                self._open_window(content)
        return count

    def truncate(self, size: "int | None" = None) -> int:
        size = self.tell() if size is None else size | 0
        with self._guard:
            node = self._live(self._writable, True)
            if size < 0:
                raise error(EINVAL)
            self._note_change()
            if not node.draft:
                node.truncate(size)
            elif size or node.content().size:  # An empty draft needs no block.
                node.draft.writable().truncate(size)
        return size

    def reserve(self, size: int) -> None:
        """Allocate room for the file to reach `size` bytes, so that no write has to."""
        size |= 0
        with self._guard:
            node = self._live(self._writable, True)
            if size < 0:
                raise error(EINVAL)
            self._note_change()
            content = node.draft.writable() if node.draft else node
            content.reserve(size, True)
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
        return self._read_first_byte(buf) if len(buf) == 1 else self._read(buf)

    def _read(self, buf: "Buffer") -> int:
        with self._guard:
            count = self._live(self._readable).content().read(self._position, buf, len(buf))
            self._position += count
        return count

    def _read_first_byte(self, buf: bytearray) -> int:
        """Read one byte, and have the following ones ready for `readinto`."""
        count = self._read(buf)
        try:
            chunk = bytearray(_CHUNK_BYTES)
        except MemoryError:  # The heap is locked, and this is only a short cut.
            return count
        # Never into the next sector: it may be a bad one, which nobody has asked for yet.
        if count and (self._position + self._node.content().skew) % _CHUNK_BYTES:
            if end := self._fill_chunk(chunk):
                self._chunk = b""
                self._next_byte = io.BytesIO(chunk[:end]).readinto  # type: ignore
        return count

    def _fill_chunk(self, chunk: bytearray) -> int:
        """The caller allocates, so that a MemoryError undoes nobody's writes."""
        with self._guard:
            content = self._live(self._readable).content()
            unit = min(content.blocks.size, _CHUNK_BYTES)
            count = unit - (self._position + content.skew) % unit
            count = content.read(self._position, chunk, count)
            content.volume.add_reader(self)
            self._chunk = chunk
            self._end = count
        return count

    def _take(self, limit: int, line: bool) -> bytes:
        """Return up to `limit` bytes, and at most one line if `line`. Nothing means the end."""
        while True:
            self._latch.acquire()
            chunk, at = self._chunk, self._at
            end = min(at + limit, self._end, len(chunk))
            self._at = max(at, end)
            self._latch.release()
            if at < end:
                break
            if limit >= _CHUNK_BYTES and not line:
                buf = bytearray(limit)
                return bytes(memoryview(buf)[: self._read(buf)])
            if not self._fill_chunk(bytearray(_CHUNK_BYTES)):
                return b""
        if line and (newline := chunk.find(b"\n", at, end)) >= 0:
            self._at = end = newline + 1
        return bytes(memoryview(chunk)[at:end])

    def _collect(self, size: "int | None", line: bool) -> "Data":
        """Read `size` bytes or characters, all if it is negative, or up to a newline if `line`."""
        left = -1 if size is None else size | 0
        if not left:
            self._read(bytearray())  # Only to raise if the file cannot be read.
        pieces = []
        while left:
            # Not the whole truth while a window is open, so it only sizes the buffer.
            known = max(self._node.content().size - self._position - self._at, 1)
            piece = self._take(min(_PIECE_BYTES if left < 0 else left, known, _PIECE_BYTES), line)
            if left > 0 and self._text:
                while _ends_inside_character(piece) and (rest := self._take(1, False)):
                    piece += rest
                left -= len(piece.decode())
            elif left > 0:
                left -= len(piece)
            pieces.append(piece)
            if not piece or (line and piece.endswith(b"\n")):
                break
        data = pieces[0] if len(pieces) == 1 else b"".join(pieces)
        return data.decode() if self._text else data

    def read(self, size: "int | None" = -1) -> "Data":
        return self._collect(size, False)

    def readline(self, size: "int | None" = -1) -> "Data":
        if size == -1:
            self._latch.acquire()
            chunk = self._chunk
            at = self._at
            end = chunk.find(b"\n", at, max(at, self._end)) + 1
            self._at = max(at, end)
            self._latch.release()
            if end:
                return chunk[at:end].decode() if self._text else bytes(chunk[at:end])
        return self._collect(size, True)

    def readlines(self, hint: int = -1) -> "list[Data]":
        return list(self)

    def __iter__(self) -> "File":
        return self

    def __next__(self) -> "Data":
        line = self.readline()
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
