"""Viper twins of crc_bytecode.

Every store is to index 0 of a pointer that steps along: MicroPython 1.25.0 for Xtensa miscompiles
a store at any other constant index. Only a function's first three variables live in registers.
"""

import micropython


@micropython.viper
def crc7(buf: ptr8, start: int, end: int) -> int:
    """Divides by x**7 + x**3 + 1 a byte at a time."""
    crc = 0
    while start < end:
        crc ^= buf[start]
        crc ^= crc >> 4 ^ crc >> 7
        crc = (crc << 4 ^ crc << 1) & 0xFF
        start += 1
    return crc | 1


@micropython.viper
def fold_crc16(buf: ptr32, word: int) -> int:
    """The sector, which starts `word` bytes in, must be word-aligned.

    The polynomial's 32nd power is y**16 + y**12 + y**5 + 1, where y shifts by a word. Dividing
    by it XORs each word into those 4, 11 and 16 further on, and leaves 64 bytes that have the
    same CRC as the sector. `^=` on a pointer is four times slower.
    """
    end = int(buf) + word + 448
    buf = ptr32(int(buf) + word)
    while int(buf) < end:
        word = buf[0]
        buf = ptr32(int(buf) + 16)
        buf[0] = buf[0] ^ word
        buf = ptr32(int(buf) + 28)
        buf[0] = buf[0] ^ word
        buf = ptr32(int(buf) + 20)
        buf[0] = buf[0] ^ word
        buf = ptr32(int(buf) - 60)
    end += 64
    word = 0
    while int(buf) < end:
        word ^= ptr8(buf)[0] << 8 ^ ptr8(buf)[1]
        word ^= word >> 4 ^ word >> 8 ^ word >> 11 ^ word >> 12
        word = ((word << 7 ^ word) << 5 ^ word) & 0xFFFF
        buf = ptr32(int(buf) + 2)
    return word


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
        target = ptr32(int(target) + 4)
        target[0] = source[1]
        target = ptr32(int(target) + 4)
        target[0] = source[2]
        target = ptr32(int(target) + 4)
        target[0] = source[3]
        target = ptr32(int(target) + 4)
        source = ptr32(int(source) + 16)
