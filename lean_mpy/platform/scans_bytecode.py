"""The inner loops that only the whole file system needs, in plain Python."""

from .runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .protocols import Buffer, Bytes


def is_zero(buf: "Bytes", start: int, end: int) -> bool:
    return bytes(buf[start:end]) == bytes(end - start)


def add64(total: "Buffer", carry: int) -> None:
    """Add a small integer to the 64-bit one at total[0]."""
    for i in range(8):
        carry += total[i]
        total[i] = carry & 0xFF
        carry >>= 8


def skip_bits(buf: "Bytes", bit: int, end: int, value: int) -> int:
    """Return the first bit from `bit` on that is not `value`, or `end`."""
    whole = value * 0xFF
    while bit < end:
        byte = buf[bit >> 3]
        if byte == whole:
            bit = (bit | 7) + 1
        elif (byte >> (bit & 7)) & 1 == value:
            bit += 1
        else:
            return bit
    return end


def flip_bits(buf: "Buffer", bit: int, end: int) -> None:
    while bit < end:
        if bit & 7 or end - bit < 8:
            buf[bit >> 3] ^= 1 << (bit & 7)
            bit += 1
        else:
            buf[bit >> 3] ^= 0xFF
            bit += 8


def skip_entries(buf: "Bytes", at: int, end: int, name: bytes, size: int) -> int:
    """Pass over ordinary LEAN directory entries (lean/names/directory.py has their layout).

    Stops at one called `name`, at a free one if `size` is 0, and at any that is unusual
    or runs past `end`, for the caller to look at.
    """
    while at + 12 <= end:
        kind = buf[at + 8] & 0x7F
        length = buf[at + 9] << 4
        used = buf[at + 10] | buf[at + 11] << 8
        if length == 0 or at + length > end or kind > 3:
            break
        if kind:
            if used == 0 or used + 12 > length:
                break
            if used == size and bytes(buf[at + 12 : at + 12 + used]) == name:
                break
        elif size == 0:
            break
        at += length
    return at
