"""Open files. Only what a logger needs is here; reading.py and buffers.py have the rest."""

import io
from builtins import bytearray, bytes, len, type  # As globals, these are found five times faster.

from ..errors import EBADF, EEXIST, EINVAL, EIO, EISDIR, ENOENT, EOPNOTSUPP, error
from ..platform.kernels import copy
from ..platform.runtime import const, load
from ..volume.node import DIRECTORY, FILE
from .paths import resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..platform.runtime import Buffer
    from ..volume.node import Node
    from .filesystem import Vfs
    from .guard import Guard

# Requests of MicroPython's stream protocol.
_FLUSH = const(1)
_POLL = const(3)
_CLOSE = const(4)
_BUFFER_SIZE = const(11)
_READY = const(5)  # To read and to write.


def current(node: "Node", writable: bool) -> "Node":
    """Return the live node for a handle's, or raise if the file is out of reach."""
    volume = node.volume
    if volume.broken:
        raise error(EIO, "an earlier fault undid unflushed writes: open the file again")
    if volume.closed:
        raise error(EBADF, "the volume was unmounted")
    if node.gone:
        node = load("vfs.listing").revive(node, writable)
    return node


def _append(file: "File", data: "Buffer") -> int:
    """Add to the sector that the last operation appended to; 0 if that cannot be done.

    With no branch in it, MicroPython can run neither a callback nor Ctrl-C half-way through.
    """
    node = file._node
    count = len(data)
    count *= (count <= node.room) & (file._guard.appender is file)
    copy(node.window, len(node.window) - node.room, data, 0, count)
    node.room, node.ahead, node.size = node.room - count, node.ahead - count, node.size + count
    file._position += count
    return count


def _write_any(file: "File", data: "Buffer", part: "tuple[int, ...]") -> int:
    if part:
        return load("vfs.buffers").write_part(file, data, *part)
    if type(data) is bytes or type(data) is bytearray:
        return file._guard.run(File._write, file, data, len(data))
    if type(data) is str:
        count = file.write(data.encode())
        return len(data) if file._text else count
    return load("vfs.buffers").write(file, data)


class File(io.IOBase):
    closed: bool = True  # type: ignore
    _node: "Node"
    _sized: "Any" = None  # See buffers.byte_count.

    def __init__(self, guard: "Guard", mode: str) -> None:
        access = mode.replace("b", "", 1).replace("t", "", "b" not in mode).replace("+", "", 1)
        if access not in ("r", "w", "a", "x", ""):
            raise ValueError("invalid mode: " + mode)
        self._access = access or "r"
        self._text = "b" not in mode
        self._readable = access in "r" or "+" in mode
        self._writable = access not in "r" or "+" in mode
        self._guard = guard
        self._lock = guard.lock

    def _open(self, vfs: "Vfs", path: "str | bytes") -> None:
        access = self._access
        volume = vfs._enter()
        place = resolve(volume, vfs._cwd, path, access != "x")
        node = place.node
        if not node and access == "r":
            raise error(ENOENT)
        if node and access == "x":
            raise error(EEXIST)
        if node.kind == DIRECTORY if node else place.slash:
            raise error(EISDIR)
        if node and node.kind != FILE:
            raise error(EOPNOTSUPP, "not a regular file")
        if self._writable:
            volume.start_writing()
        self._unflushed = not node or access == "w"
        self._node = node = node or volume.create(place.trail[-1], place.new_name(), FILE)
        if self._writable:
            volume.opened(node, access)
        node.handles += 1
        self._position = node.size if access == "a" else 0
        self.closed = False  # type: ignore

    def write(self, data: "Buffer", *part: int) -> int:
        # Kept small enough that MicroPython puts its frame on the stack, not the heap.
        if self._guard.appender is self and self._node.room and not (part or self._lock.locked()):
            if type(data) is bytes or type(data) is bytearray:
                with self._lock:
                    if _append(self, data):
                        return len(data)
        return _write_any(self, data, part)

    def _write(self, data: "Buffer", count: int) -> int:
        node = self._live(self._writable)
        if count:
            if self._access == "a":
                self._position = node.size
            self._unflushed = True
            if self._position == node.size and node.ahead >= count <= node.blocks.sector_size:
                node.append(data, count)
                self._guard.appender = None if node.synchronous else self
            else:
                node.write(self._position, data, count)
            self._position += count
            if node.synchronous:
                self._flush(None, None)
        return count

    def readinto(self, buf: "Buffer", count: int = -1) -> int:
        if type(buf) is not bytearray:
            return load("vfs.buffers").readinto(self, buf, count)
        count = count if 0 <= count | 0 < len(buf) else len(buf)
        return self._guard.run(File._read, self, buf, count)

    def _read(self, buf: "Buffer", count: int) -> int:
        count = self._live(self._readable).read(self._position, buf, count)
        self._position += count
        return count

    def flush(self) -> None:
        self._guard.run(File._flush, self, None, None)

    def _flush(self, _: None, __: None) -> None:
        node = self._live(True)
        if self._writable:
            node.volume.flush(node)
            self._unflushed = False

    def close(self) -> None:
        self._guard.run(File._close, self, None, None)

    def _close(self, fault: object, _: None) -> None:
        if self.closed:
            return
        self.closed = True  # type: ignore
        node = self._node
        node.handles -= 1
        volume = node.volume
        # Out of reach, it is an error only if data was lost and no fault is in flight to say so.
        if volume.broken:
            if self._unflushed and not fault:
                current(node, True)
        elif not volume.closed and not node.gone:
            # A bystander must not publish a rewrite that another handle has under way.
            wrote = self._unflushed if node.draft else self._writable
            if wrote or (not node.handles and volume.is_unsettled(node)):
                volume.clock.now()
                volume.flush(node, not node.handles)

    def _live(self, allowed: bool) -> "Node":
        if self.closed or not allowed:
            raise error(EBADF)
        self._node = current(self._node, self._writable)
        return self._node

    def tell(self) -> int:
        return self.seek(0, 1)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._guard.run(load("vfs.text").seek, self, offset | 0, whence)

    def truncate(self, size: "int | None" = None) -> int:
        size = self._position if size is None else size | 0
        return self._guard.run(load("vfs.text").resize, self, size, False)

    def reserve(self, size: int) -> None:
        """Allocate room for the file to reach `size` bytes, so that no write has to."""
        self._guard.run(load("vfs.text").resize, self, size | 0, True)

    def read(self, size: "int | None" = -1) -> "Any":
        return load("vfs.text").read(self, size, False)

    def readline(self, size: "int | None" = -1) -> "Any":
        return load("vfs.text").read(self, size, True)

    def readlines(self, hint: int = -1) -> "list[Any]":
        return list(self)

    def __iter__(self) -> "File":
        return self

    def __next__(self) -> "Any":
        line = self.readline()
        if not line:
            raise StopIteration
        return line

    def __enter__(self) -> "File":
        return self

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        self._guard.run(File._close, self, fault, None)

    def __del__(self) -> None:
        """CPython would close the file here, in the middle of some other operation."""

    def ioctl(self, request: int, argument: int) -> int:
        if request == _FLUSH:
            self.flush()
        elif request == _CLOSE:
            self.close()
        elif request == _POLL:
            return argument & _READY
        else:
            return 255 if request == _BUFFER_SIZE else -EINVAL
        return 0
