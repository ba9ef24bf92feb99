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
    A hard interrupt needs no branch, so this never waits for a latch that it finds held.
    """
    raw = data.encode() if type(data) is str and max(data or " ") < "\x80" else data
    if (type(raw) is not bytes and type(raw) is not bytearray) or latch.locked():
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
