"""Moving the bytes of any object with a buffer: an array, a memoryview, a frame buffer.

Only C can tell how many bytes such an object has. So MicroPython's own `write` and `readinto`,
which work on any stream, are borrowed from BytesIO. They take the optional offset and count
too, and call the file back with a plain bytearray over the same memory, allocating nothing.
"""

import io

from .runtime import MICROPYTHON, const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

stream_write: "Callable[..., int]"
stream_readinto: "Callable[..., int]"
bytearray_at: "Callable[[int, int], bytearray]"

if MICROPYTHON:
    import uctypes  # type: ignore

    bytearray_at = uctypes.bytearray_at
    stream_write = io.BytesIO.__dict__["write"]
    stream_readinto = io.BytesIO.__dict__["readinto"]
else:
    from .buffers_cpython import bytearray_at, stream_readinto, stream_write  # noqa: F401
