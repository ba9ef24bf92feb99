"""Inner loops in plain Python. Sums run in 16-bit halves, which stay off a board's heap."""

from struct import pack_into

from .runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array

    from .protocols import Buffer, Bytes, Lock


def get32(buf: "Bytes", at: int) -> int:
    return buf[at] | buf[at + 1] << 8 | buf[at + 2] << 16 | buf[at + 3] << 24


def copy(target: "Buffer", at: int, source: "Bytes", start: int, count: int) -> None:
    target[at : at + count] = memoryview(source)[start : start + count]


def fill_window(window: "array[int]", pool: bytearray, latch: "Lock", data: object) -> int:
    """Copy `data` to pool[window[0]] and move that on, if it ends by window[1]; else return 0.

    Takes bytes, a bytearray or ASCII text. No branch comes while the latch is held, because
    a branch is where MicroPython runs callbacks, and one of those may want the latch too.
    """
    raw = data.encode() if type(data) is str and max(data or " ") < "\x80" else data
    if type(raw) is not bytes and type(raw) is not bytearray:
        return 0
    latch.acquire()
    try:
        at = window[0]
        fits = at + len(raw) <= window[1]
        count = len(raw) * fits
        pool[at : at + count] = raw[:count]
        window[0] = at + count
    finally:
        latch.release()
    return count


def zero(buf: "Buffer", start: int, end: int) -> None:
    buf[start:end] = bytes(end - start)


def is_zero(buf: "Bytes", start: int, end: int) -> bool:
    return bytes(buf[start:end]) == bytes(end - start)


def add64(total: "Buffer", carry: int) -> None:
    """Add a small integer to the 64-bit one at total[0]."""
    for i in range(8):
        carry += total[i]
        total[i] = carry & 0xFF
        carry >>= 8


def checksum(total: "Buffer", at: int, buf: "Bytes", start: int, end: int) -> None:
    """Continue the LEAN sum held at total[at] over buf[start:end]: rotate right, add a word."""
    low = total[at] | total[at + 1] << 8
    high = total[at + 2] | total[at + 3] << 8
    for i in range(start, end, 4):
        added = (low >> 1 | (high & 1) << 15) + (buf[i] | buf[i + 1] << 8)
        high = (high >> 1 | (low & 1) << 15) + (buf[i + 2] | buf[i + 3] << 8) + (added >> 16)
        high &= 0xFFFF
        low = added & 0xFFFF
    pack_into("<HH", total, at, low, high)


def digest(total: "Buffer", buf: "Bytes", start: int, end: int) -> None:
    """Continue the commit digest held at total[0]: FNV-1a on words, with the halves mixed.

    The LEAN sum cannot serve here: it is blind to sectors of zeros, and the change in an
    inode's own sum can cancel the change in its fields.
    """
    low = total[0] | total[1] << 8
    high = total[2] | total[3] << 8
    for i in range(start, end, 4):
        low ^= buf[i] | buf[i + 1] << 8
        high ^= buf[i + 2] | buf[i + 3] << 8
        product = low * 403  # The FNV prime is 2**24 + 403.
        high = (high * 403 + (product >> 16) + (low << 8)) & 0xFFFF
        low = (product & 0xFFFF) ^ high
    pack_into("<HH", total, 0, low, high)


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
