"""Viper twins of scans_bytecode, which documents them. kernels_viper has the rules."""

import micropython


@micropython.viper
def is_zero(buf: ptr32, start: int, end: int) -> bool:
    end += int(buf)
    buf = ptr32(int(buf) + start)
    while int(buf) < end:
        if buf[0]:
            return False
        buf = ptr32(int(buf) + 4)
    return True


@micropython.viper
def add64(total: ptr8, carry: int):
    end = int(total) + 8
    while carry and int(total) < end:
        carry += total[0]
        total[0] = carry
        carry >>= 8
        total = ptr8(int(total) + 1)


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
        if bit & 7 or end - bit < 8:
            buf[bit >> 3] = buf[bit >> 3] ^ 1 << (bit & 7)
            bit += 1
        else:
            buf[bit >> 3] = buf[bit >> 3] ^ 0xFF
            bit += 8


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


def _gives_known_answers() -> bool:
    buf = bytearray(b"\xff\xff\xff\x7f" + bytes(12))
    entry = b"\0\0\0\0\0\0\0\0\1\1\1\0"
    add64(buf, 0x0FFFFFFF)
    flip_bits(buf, 35, 57)
    buf[8] = skip_bits(buf, 35, 100, 1)
    buf[9] = skip_entries(entry + b"a..." + entry + b"b...", 0, 32, b"b", 1)
    buf[10] = 2 * is_zero(buf, 12, 16) + is_zero(buf, 8, 16)
    return buf.startswith(b"\xfe\xff\xff\x8f\xf8\xff\xff\x01\x39\x10\x02")


if not _gives_known_answers():
    raise ValueError("viper is miscompiled")
del _gives_known_answers
