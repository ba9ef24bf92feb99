"""Kernels that are much faster where big integers are cheap."""

from struct import pack_into, unpack_from

from .kernels_bytecode import (  # noqa: F401
    add64,
    copy,
    fill_window,
    flip_bits,
    get32,
    is_zero,
    skip_entries,
    zero,
)
from .runtime import const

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


def skip_bits(buf: "Bytes", bit: int, end: int, value: int) -> int:
    bits = int.from_bytes(buf[bit >> 3 : (end + 7) >> 3], "little") >> (bit & 7)
    others = ~bits if value else bits
    return min(bit + (others & -others).bit_length() - 1, end) if others else end
