"""The SD card's two CRCs: in viper where that compiles and gives right answers, else bytecode."""

from .runtime import MICROPYTHON

TYPE_CHECKING = False
NATIVE = MICROPYTHON
if NATIVE and not TYPE_CHECKING:
    try:
        from .crc_viper import copy_sector, crc7, fold_crc16

        # Some compilers emit wrong code without a word, so try each on a known answer.
        _sample = b"123456789" * 57
        _sector = bytearray(516)
        copy_sector(_sector, 4, _sample, 0)
        NATIVE = fold_crc16(_sector, 4) == 0xD67D and crc7(_sample, 0, 9) == 0xEB
        copy_sector(_sector, 4, _sample, 1)  # Not aligned, which takes another path.
        NATIVE = NATIVE and _sector[4:] == _sample[1:]
        del _sample, _sector
    except (SyntaxError, ValueError, ImportError, MemoryError):
        NATIVE = False  # No emitter, an .mpy file for another processor, or no room for code.
if TYPE_CHECKING or not NATIVE:
    from .crc_bytecode import copy_sector, crc7, fold_crc16  # noqa: F401
