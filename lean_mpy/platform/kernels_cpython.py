"""Kernels that are much faster where big integers are cheap."""

from struct import pack_into, unpack_from

from .kernels_bytecode import copy, fill_window, get32, zero  # noqa: F401
from .runtime import const
from .scans_bytecode import is_zero

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .protocols import Buffer, Bytes


def checksum(total: "Buffer", at: int, buf: "Bytes", start: int, end: int) -> None:
    if not (end - start) & 127 and is_zero(buf, start, end):
        return  # 32 rotations come full circle.
    (value,) = unpack_from("<I", total, at)
    for word in unpack_from("<%dI" % ((end - start) >> 2), buf, start):
        value = ((value << 31 | value >> 1) + word) & 0xFFFFFFFF
    pack_into("<I", total, at, value)


def digest(total: "Buffer", buf: "Bytes", start: int, end: int) -> None:
    (value,) = unpack_from("<I", total, 0)
    for word in unpack_from("<%dI" % ((end - start) >> 2), buf, start):
        value = (value ^ word) * 16777619 & 0xFFFFFFFF
        value ^= value >> 16
    pack_into("<I", total, 0, value)
