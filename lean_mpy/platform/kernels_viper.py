"""Viper twins of kernels_bytecode, which documents them.

Buffers taken as ptr32, and offsets into them, must be word-aligned for Cortex-M0+.
Results above 30 bits stay in buffers, since a board would put them on the heap.
Nothing is stored at a constant index above 0, which MicroPython 1.25.0 miscompiles for Xtensa.
"""

from array import array
from builtins import bytearray, len, type  # As globals, these are found five times faster.

import micropython


@micropython.viper
def get32(buf: ptr32, at: int) -> uint:
    return uint(buf[at >> 2])


@micropython.viper
def copy(target: ptr8, at: int, source: ptr8, start: int, count: int):
    # Only the first three variables live in registers, so they are put to new use.
    source = ptr8(int(source) + start)
    target = ptr8(int(target) + at)
    at = int(target) + count
    if not (int(target) | int(source)) & 3:
        at -= 4
        while int(target) <= at:
            ptr32(target)[0] = ptr32(source)[0]
            target = ptr8(int(target) + 4)
            source = ptr8(int(source) + 4)
        at += 4
    while int(target) < at:
        target[0] = source[0]
        target = ptr8(int(target) + 1)
        source = ptr8(int(source) + 1)


@micropython.viper
def fill_window(window: ptr32, pool: ptr8, latch, data) -> int:  # noqa: ANN001
    highest = 0xFF
    if data.__class__ is not bytearray:  # Quicker than a call, for what C code passes.
        if type(data) is str:
            highest = 0x7F
        elif type(data) is not bytes:
            return 0
    count = int(len(data))
    offsets = window
    window = ptr32(data)  # From here on it is the source, to have that in a register.
    end = int(window) + count
    if not latch.acquire(0):
        return 0
    if offsets[0] + count <= offsets[1]:
        pool = ptr8(int(pool) + offsets[0])
        if highest == 0xFF and not (int(pool) | int(window)) & 3:
            while int(window) + 4 <= end:
                ptr32(pool)[0] = window[0]
                pool = ptr8(int(pool) + 4)
                window = ptr32(int(window) + 4)
        while int(window) < end and ptr8(window)[0] <= highest:
            pool[0] = ptr8(window)[0]
            pool = ptr8(int(pool) + 1)
            window = ptr32(int(window) + 1)
    if int(window) < end:
        count = 0
    offsets[0] = offsets[0] + count
    latch.release()
    return count


@micropython.viper
def zero(buf: ptr32, start: int, end: int):
    start += int(buf)
    end += int(buf)
    while start < end:
        ptr32(start)[0] = 0
        start += 4


@micropython.viper
def checksum(total: ptr32, at: int, buf: ptr32, start: int, end: int):
    value = uint(total[at >> 2])
    mask = uint(0xFFFF)
    mask |= mask << 16  # Words are wider than this on a 64-bit host.
    start >>= 2
    end >>= 2
    while start < end:
        value = ((value << 31 | value >> 1) + uint(buf[start])) & mask
        start += 1
    total[at >> 2] = value


@micropython.viper
def digest(total: ptr32, buf: ptr32, start: int, end: int):
    end += int(buf)
    buf = ptr32(int(buf) + start)
    prime = 16777619
    while int(buf) < end:
        total[0] = (total[0] ^ buf[0]) * prime
        total[0] = total[0] ^ ptr16(total)[1]
        buf = ptr32(int(buf) + 4)


class _Latch:
    def acquire(self, wait: int = 1) -> bool:
        return True

    release = acquire


def _gives_known_answers() -> bool:
    buf = bytearray(range(64, 128))
    copy(buf, 8, buf, 32, 14)
    zero(buf, 24, 32)
    buf[40] = fill_window(array("i", (41, 48)), buf, _Latch(), "lean")
    buf[50] = get32(b"\0\0\0\0\1\2\3\0", 4) >> 16
    checksum(buf, 4, buf, 8, 64)
    digest(buf, buf, 4, 64)
    return buf.startswith(b"\x2f\x94\x0d\x14\xcd\x27\x3e\xb0")


# A firmware whose compiler gets any kernel wrong would ruin a card.
if not _gives_known_answers():
    raise ValueError("viper is miscompiled")
del _gives_known_answers, _Latch
