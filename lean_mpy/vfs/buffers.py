"""Writing from, and reading into, memoryviews and arrays, whose items may be wider than bytes."""

import io

from ..platform.kernels import NATIVE
from ..platform.runtime import MICROPYTHON, const
from .file import File

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..platform.runtime import Buffer

_REMEMBERED = 4


def byte_count(file: File, buf: "Buffer") -> int:
    """Measuring an item allocates, so a file remembers the few buffers that a logger reuses."""
    width = getattr(buf, "itemsize", 0)
    if not width:
        known = file._sized or []
        for pair in known:
            if pair[0] is buf:
                return len(buf) * pair[1]
        width = len(bytes(memoryview(buf)[:1]))
        if width:
            file._sized = known[1 - _REMEMBERED :] + [(buf, width)]
    return len(buf) * width


def write(file: File, data: "Buffer") -> int:
    if not MICROPYTHON:
        data = memoryview(data).cast("B")
    count = byte_count(file, data)
    if count != len(data) and not NATIVE:
        data = bytes(data)
    return file._guard.run(File._write, file, data, count)


def write_part(file: File, data: "Buffer", first: int, count: "int | None" = None) -> int:
    """MicroPython's `write(data, count)` and `write(data, offset, count)`, in bytes."""
    start, count = (0, first) if count is None else (first, count)
    raw = data.encode() if isinstance(data, str) else data
    view = memoryview(raw)
    if byte_count(file, raw) != len(view):
        view = memoryview(bytes(view))
    view = view[start if start >= 0 else len(view) :]
    return file.write(view[:count] if count >= 0 else view)


def readinto(file: File, buf: "Buffer", limit: int) -> int:
    _NOTHING.readinto(buf)  # Raises TypeError unless it is writable; viper would not.
    if not MICROPYTHON:
        buf = memoryview(buf).cast("B")
    size = byte_count(file, buf)
    count = limit if 0 <= limit | 0 < size else size
    if size == len(buf) or (NATIVE and count == size):
        return file._guard.run(File._read, file, buf, count)
    staged = bytearray(count)
    return _Stream(staged[: file.readinto(staged)]).readinto(buf)


_Stream: "Any" = io.BytesIO  # The stubs know nothing of its `readinto`.
_NOTHING = _Stream()
