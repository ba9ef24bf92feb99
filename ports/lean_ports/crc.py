"""The SD card's two CRCs: in viper where there is a native emitter, else in bytecode."""

import sys

TYPE_CHECKING = False
_native = sys.implementation.name == "micropython"
if _native and not TYPE_CHECKING:
    try:
        from .crc_viper import copy_sector, crc7, fold_crc16
    except (SyntaxError, ValueError, ImportError):
        _native = False  # No emitter, or an .mpy file for another processor.
if TYPE_CHECKING or not _native:
    from .crc_bytecode import copy_sector, crc7, fold_crc16  # noqa: F401
