"""An open file's mode, position and life. file.py adds reading and writing.

Two short cuts let small calls skip the guard. The *window* is the free end of the sector that
the file was last appended to: writes go straight into it until the next guarded call closes it.
The *chunk* is a private copy of the bytes ahead, which serves reads until anything changes.
"""

import io
import sys
from array import array
from struct import calcsize, pack_into, unpack_from

from ..errors import EBADF, EINVAL, EIO, ENOSPC, error
from ..platform.buffers import bytearray_at
from ..platform.runtime import const
from ..volume.node import ABANDONED
from .modes import APPEND, BINARY, READ, WRITE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    from ..platform.protocols import Buffer
    from ..volume.node import Node, Rewrite
    from ..volume.volume import Volume
    from .guard import Guard

    Self = TypeVar("Self")
    Stream = object  # The stubs' IOBase is a file of bytes alone.
else:
    Stream = io.IOBase

# Requests of MicroPython's stream protocol, and the answers to a poll.
_FLUSH = const(1)
_SEEK = const(2)
_POLL = const(3)
_CLOSE = const(4)
_BUFFER_SIZE = const(11)
_READABLE = const(0x01)
_WRITABLE = const(0x04)
_INVALID = const(0x20)
_SEEK_REQUEST = "qi" if sys.platform == "linux" else "li"  # Offset and whence, as C has them.

# A window is three offsets in the cache's pool.
_NEXT = const(0)
_END = const(1)
_START = const(2)
_WINDOW_BYTES = const(3 * 4)
_SHUT = bytes(_WINDOW_BYTES)

_SECOND_TRY = const(-1)
_INTERRUPTIONS = (KeyboardInterrupt, MemoryError, RuntimeError)
_NO_BYTES: "Callable[[Buffer], int]" = io.BytesIO().readinto  # type: ignore


class Handle(Stream):
    closed: bool = False  # Here too, in place of CPython's, which cannot be set.

    # A board is slow to add attributes, so an instance has only those that its mode needs.
    _written_at = -1  # The volume's count of syncs at this handle's last change.
    _draft: "Rewrite | None" = None  # The rewrite that it began, or wrote to.
    _size_before = 0  # The file's, when the last write began.
    _pool = bytearray()
    _window = array("i", _SHUT)
    _chunk = b""  # It starts at `_position`.
    _at = 0  # How much of it has been read.
    _next_byte = _NO_BYTES
    _unserved = 0  # Bytes that count as read, but that `_next_byte` has yet to give out.

    def __init__(self, guard: "Guard", node: "Node", mode: int) -> None:
        node.handles += 1
        self._guard = guard
        self._latch = guard.latch
        self._node = node
        self._mode = mode
        self._position = node.content().size if mode & APPEND else 0
        self.closed = False
        self._end = 0  # How long the chunk was.
        if mode & WRITE:
            self._written_at, self._size_before = -1, 0
            self._draft = None
            self._pool = node.blocks.cache.pool
            self._window = array("i", _SHUT)
        if mode & READ:
            self._at = self._unserved = 0
            self._chunk = b""
            self._next_byte = _NO_BYTES

    def close_window(self) -> None:
        """The guard calls this before anything else touches the cache."""
        count = self._shut_window()
        if count:
            self._note_change()
            self._node.content().appended(count)
            self._window[_START] = self._window[_NEXT]
            self._position += count
            self._node.blocks.cache.torn = False
        self._guard.appender = None

    def unwind(self) -> None:
        """Take back what an interrupted write added to the file, and keep what was waiting."""
        content = self._node.content()
        if content.size > self._size_before:
            size = self._size_before + self._shut_window()
            content.blocks.cache.torn = True
            self._position += size - self._size_before
            content.size, self._window[_START], content.dirty = size, self._window[_NEXT], True
            self._size_before, content.blocks.cache.torn = size, False

    def expire(self) -> None:
        self._chunk = b""
        self._next_byte = _NO_BYTES

    def _shut_window(self) -> int:
        """Let no more bytes in, and return how many are there."""
        self._latch.acquire()
        self._window[_END] = 0
        self._latch.release()
        return self._window[_NEXT] - self._window[_START]

    def _open_window(self, start: int, size: int, used: int = 0) -> None:
        """Must come last in its call: the cache may not move that memory from now on."""
        self._guard.appender = self
        window = self._window
        self._latch.acquire()
        window[_START] = start
        window[_NEXT] = start + used
        window[_END] = start + size
        self._latch.release()

    def _offer_window(self, node: "Node") -> None:
        """Before a write has asked for one, since the next is likely to be a row at the end."""
        if self._position == node.size and node.draft is None and not node.synchronous:
            self._open_window(node.window(), node.span)

    def _note_change(self) -> None:
        node = self._node
        self._written_at = node.written_at = node.volume.syncs
        self._draft = node.draft

    def _live(self, needed: int) -> "Node":
        """Every guarded call starts here, to READ, to WRITE or neither. Returns the file's node."""
        if self.closed or needed & ~self._mode:
            raise error(EBADF)
        if self._end:
            self._latch.acquire()
            taken = self._at - self._unserved
            self._at = self._end = self._unserved = 0
            self._chunk = b""
            self._next_byte = _NO_BYTES
            self._latch.release()
            self._position += taken
        node = self._guard.node = self._node
        volume = node.volume
        if node.gone or volume.broken or volume.crowded:
            volume = self._volume()
            if not volume.broken:
                volume.tidy(needed == WRITE)
            elif self._mode & WRITE and node.number in self._guard.lost:
                self._guard.lost[node.number] = True
            node = self._guard.node = self._node = volume.revive(node, self._mode & WRITE != 0)
        if needed == WRITE:
            node.volume.begin_change()
        elif needed:
            node.volume.disk.check_identity()
        return node

    def _volume(self) -> "Volume":
        """The node's, once it has been carried over an interruption, if that is due."""
        if self._guard.volume is not None and self._guard.volume.carries_over:
            self._guard.remount()
        return self._node.volume

    def _may_publish(self, node: "Node") -> bool:
        """A bystander must not end a rewrite that another handle has under way."""
        return node.draft is None or node.draft is self._draft

    def flush(self) -> None:
        with self._guard:
            node = self._live(self._mode & WRITE)
            if not self._mode & WRITE:
                return
            if self._may_publish(node):
                node.volume.clock.follow(not self._mode & BINARY)
                node.volume.flush(node)
                self._offer_window(node)
            else:
                node.volume.sync()

    def close(self) -> None:
        self.__exit__(None, None, None)

    def __enter__(self: "Self") -> "Self":
        return self

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        node = None
        try:
            with self._guard:
                if self.closed:
                    return
                volume = self._node.volume
                if volume.broken and self._mode & WRITE:
                    volume = self._volume()
                if self._end:
                    self.expire()
                node = self._guard.node = self._node
                self.closed, node.handles = True, node.handles - 1
                if volume.broken or node.gone:
                    self._report_loss(node, fault)
                elif self._mode & WRITE:
                    volume.begin_change()
                    volume.clock.refresh()
                    if self._may_publish(node):
                        if isinstance(fault, _INTERRUPTIONS):
                            volume.keep_old_content(node)
                        volume.flush(node, not node.handles)
                    else:
                        volume.sync()
                if not volume.broken:
                    volume.disk.rest()
        except OSError:
            raise
        except BaseException as stop:
            # Its data is still in hand, so it stays open. After Ctrl-C, that is worth a second try.
            if node is not None and self.closed:
                self.closed, node.handles = False, node.handles + 1
            if isinstance(stop, KeyboardInterrupt) and kind != _SECOND_TRY:
                self.__exit__(_SECOND_TRY, fault, None)
            raise

    def _report_loss(self, node: "Node", fault_in_flight: object) -> None:
        """Closing a file that is out of reach is an error only if what it wrote is lost."""
        in_draft = node.draft and node.draft is self._draft
        if node.gone == ABANDONED:
            if in_draft and node.content().size and not fault_in_flight:
                raise error(ENOSPC, "the new content was given up for lack of room")
        elif not node.gone and not node.volume.closed:
            # A rewrite counts as written again when it is published.
            written_at = self._written_at if self._draft is None else node.written_at
            if in_draft or written_at == node.volume.syncs:
                # A device's error on its way out says so already, but Ctrl-C does not.
                is_silent = not isinstance(fault_in_flight, OSError)
                if is_silent or self._guard.lost.get(node.number):
                    self._guard.lost.pop(node.number, None)
                if is_silent:
                    raise error(EIO, "an earlier fault undid unflushed writes")

    def __del__(self) -> None:
        """CPython would close the file here, in the middle of some other call."""

    def tell(self) -> int:
        return self.seek(0, 1)

    def seek(self, offset: int, whence: int = 0) -> int:
        offset |= 0  # A TypeError for anything but an integer.
        with self._guard:
            node = self._live(0)
            if whence:
                offset += self._position if whence == 1 else node.content().size
            if offset < 0 or whence not in (0, 1, 2):
                raise error(EINVAL)
            self._position = offset
        return offset

    def ioctl(self, request: int, argument: int) -> int:
        """What C code, such as `btree` or `select`, asks of a stream."""
        if request == _FLUSH:
            self.flush()
        elif request == _CLOSE:
            self.close()
        elif request == _SEEK:
            fields = bytearray_at(argument, calcsize(_SEEK_REQUEST))
            offset, whence = unpack_from(_SEEK_REQUEST, fields)
            if not whence:
                offset = unpack_from(_SEEK_REQUEST[0].upper(), fields)[0]  # Then it has no sign.
            pack_into(_SEEK_REQUEST[0], fields, 0, self.seek(offset, whence))
        elif request == _POLL:
            if self.closed:
                return _INVALID
            return argument & (
                bool(self._mode & READ) * _READABLE | bool(self._mode & WRITE) * _WRITABLE
            )
        else:
            return 255 if request == _BUFFER_SIZE else -EINVAL
        return 0
