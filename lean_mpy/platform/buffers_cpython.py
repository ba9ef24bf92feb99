"""What buffers.py borrows from MicroPython, for CPython."""

from typing import TYPE_CHECKING

from ..errors import EINVAL, error

if TYPE_CHECKING:
    from ..vfs.file import File
    from .protocols import Buffer, Bytes


def _part(buf: "Bytes", limits: tuple[int, ...]) -> memoryview:
    """`limits` is nothing, a count, or an offset and a count. A negative one is endless."""
    view = memoryview(buf).cast("B")
    offset, count = ((0, len(view)), (0, *limits), limits)[len(limits)]
    view = view[offset if offset >= 0 else len(view) :]
    return view[:count] if count >= 0 else view


def bytearray_at(address: int, size: int) -> bytearray:
    raise error(EINVAL, "only MicroPython's C code passes an address")


def stream_write(file: "File", data: "Bytes | str", *limits: int) -> int:
    return file._write(_part(data.encode() if isinstance(data, str) else data, limits))


def stream_readinto(file: "File", buf: "Buffer", *limits: int) -> int:
    return file._read(_part(buf, limits))
