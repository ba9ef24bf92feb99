"""Viper twins of crc_bytecode."""

import micropython


@micropython.viper
def crc7(buf: ptr8, start: int, end: int) -> int:
    crc = 0
    while start < end:
        crc ^= buf[start]
        start += 1
        for _ in range(8):
            crc <<= 1
            if crc & 0x100:
                crc ^= 0x112
    return crc | 1


@micropython.viper
def fold_crc16(buf: ptr32, word: int) -> int:
    """The sector, which starts `word` bytes in, must be word-aligned.

    The polynomial's 32nd power is y**16 + y**12 + y**5 + 1, where y shifts by a word. Dividing
    by it takes three XORs a word, and leaves 64 bytes that have the same CRC as the sector.
    Only three variables live in registers, and `^=` on a pointer is four times slower.
    """
    crc = 0
    buf = ptr32(int(buf) + word)
    end = int(buf) + 448
    while int(buf) < end:
        word = buf[0]
        buf[4] = buf[4] ^ word
        buf[11] = buf[11] ^ word
        buf[16] = buf[16] ^ word
        buf = ptr32(int(buf) + 4)
    end += 64
    while int(buf) < end:
        word = crc ^ ptr8(buf)[0] << 8 ^ ptr8(buf)[1]
        word ^= word >> 4 ^ word >> 8 ^ word >> 11 ^ word >> 12
        crc = ((word << 7 ^ word) << 5 ^ word) & 0xFFFF
        buf = ptr32(int(buf) + 2)
    return crc


@micropython.viper
def copy_sector(target: ptr32, at: int, source: ptr32, start: int):
    target = ptr32(int(target) + at)
    source = ptr32(int(source) + start)
    at = int(target) + 512
    if (int(target) | int(source)) & 3:
        while int(target) < at:
            ptr8(target)[0] = ptr8(source)[0]
            target = ptr32(int(target) + 1)
            source = ptr32(int(source) + 1)
    while int(target) < at:
        target[0] = source[0]
        target[1] = source[1]
        target[2] = source[2]
        target[3] = source[3]
        target = ptr32(int(target) + 16)
        source = ptr32(int(source) + 16)
