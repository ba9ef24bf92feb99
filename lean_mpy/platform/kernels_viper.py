"""Viper twins of kernels_bytecode, which documents them.

Buffers taken as ptr32, and offsets into them, must be word-aligned for Cortex-M0+.
Results above 30 bits stay in buffers, since a board would put them on the heap.
"""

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
        while int(target) + 8 <= at:
            ptr32(target)[0] = ptr32(source)[0]
            ptr32(target)[1] = ptr32(source)[1]
            target = ptr8(int(target) + 8)
            source = ptr8(int(source) + 8)
    while int(target) < at:
        target[0] = source[0]
        target = ptr8(int(target) + 1)
        source = ptr8(int(source) + 1)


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
    while int(buf) < end:
        total[0] = (total[0] ^ buf[0]) * 16777619
        total[0] = total[0] ^ ptr16(total)[1]
        buf = ptr32(int(buf) + 4)


@micropython.viper
def skip_bits(buf: ptr8, bit: int, end: int, value: int) -> int:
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


@micropython.viper
def flip_bits(buf: ptr8, bit: int, end: int):
    while bit < end:
        buf[bit >> 3] = buf[bit >> 3] ^ 1 << (bit & 7)
        bit += 1


@micropython.viper
def skip_entries(buf: ptr8, at: int, end: int, name: ptr8, size: int) -> int:
    while at + 12 <= end:
        kind = buf[at + 8] & 0x7F
        length = buf[at + 9] << 4
        used = buf[at + 10] | buf[at + 11] << 8
        if length == 0 or at + length > end or kind > 3:
            break
        if kind:
            if used == 0 or used + 12 > length:
                break
            if used == size:
                while used and buf[at + 11 + used] == name[used - 1]:
                    used -= 1
                if used == 0:
                    break
        elif size == 0:
            break
        at += length
    return at
