"""Names as FAT can hold them, and the directory slots that do."""

import re
import struct
from binascii import crc32

from ..runtime import const
from .table import FOLDER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .table import Entry

SLOT = const(32)
_SHORT_SLOT = const(
    "<11sBxxI2xHIHI"
)  # Name, attributes, made, cluster's top, changed, its rest, size.
_LONG_SLOT = const("<B10sBxB12s2x4s")  # Order, letters, attributes, checksum, and more letters.
_LETTERS_IN_A_SLOT = const(13)
_LONG_NAME = const(0x0F)
_LAST_LONG_SLOT = const(0x40)
LABEL = const(0x08)
DIRECTORY = const(0x10)

_FORBIDDEN = re.compile('[\x01-\x1f"*/:<>?\\\\|\x7f]')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")  # On Windows.
_LONGEST = const(255)  # In UTF-8, so that it can be copied to any system.
_LONGEST_EXTENSION = const(16)


def _utf16(text: str) -> bytes:
    if len(plain := text.encode()) == len(text):
        return struct.pack("<%dH" % len(text), *plain)
    units = []
    for code in map(ord, text):
        if code > 0xFFFF:
            high, code = divmod(code - 0x10000, 0x400)
            units.append(0xD800 + high)
            code += 0xDC00
        units.append(code)
    return struct.pack("<%dH" % len(units), *units)


def _split(name: str) -> "tuple[str, str]":
    dot = name.rfind(".")
    if dot < 1 or len(name) - dot > _LONGEST_EXTENSION:
        return name, ""
    return name[:dot], name[dot:]


def plain_name(entry: "Entry") -> str:
    try:
        name = entry.name.decode()
    except UnicodeError:
        name = "".join([chr(byte) if byte < 0x80 else "?" for byte in entry.name])
    return "%s.%03d" % (name, entry.part) if entry.part else name


def _allowed(name: str) -> str:
    name = _FORBIDDEN.sub("_", name).strip(" ").rstrip(". ") or "_"
    return "_" + name if _DEVICE.match(name.lower()) else name


def needs_a_number(name: str) -> bool:
    """So does a name that looks as if it had one, which is why no two can meet."""
    _, tilde, number = _split(name)[0].rpartition("~")
    return (
        bool(tilde) and number.isdigit() or _allowed(name) != name or len(name.encode()) > _LONGEST
    )


def likeness(name: str) -> bytes:
    """Equal for names that differ only in case. A board has no tables, so it errs on that side."""
    codes = bytearray(name.lower().encode())
    if len(codes) == len(name):
        return struct.pack("<I", crc32(codes))
    codes = bytearray()
    for letter in name.lower():
        code = ord(letter)
        if code < 0x80 or 0x2E00 <= code < 0xA640 or 0xAC00 <= code < 0xFF00:  # These have no case.
            codes += letter.encode()
        else:
            is_32_apart = 0xC0 <= code < 0xFF or 0x410 <= code < 0x450  # Latin-1 and Russian.
            codes.append(0x80 + code % 32 if is_32_apart else 0xFF)
    return struct.pack("<I", crc32(codes))


def long_name(entry: "Entry", index: int) -> bytes:
    name = plain_name(entry)
    if not entry.is_numbered:
        return _utf16(name)
    stem, extension = _split(_allowed(name))
    ending = "~%d%s" % (index, extension)
    stem = stem[:_LONGEST]
    while len((stem + ending).encode()) > _LONGEST:
        stem = stem[:-1]
    return _utf16(stem + ending)


def count_slots(name: bytes) -> int:
    return 1 + -(-len(name) // (2 * _LETTERS_IN_A_SLOT))


def short_slot(name: bytes, attributes: int, stamp: int, cluster: int, size: int = 0) -> bytes:
    return struct.pack(
        _SHORT_SLOT, name, attributes, stamp, cluster >> 16, stamp, cluster & 0xFFFF, size
    )


def slots(entry: "Entry", index: int, cluster: int) -> bytes:
    """The long name from its end to its start, and then a short one that nobody sees."""
    alias = ("~%07d   " % index).encode()
    checksum = 0
    for byte in alias:
        checksum = (checksum // 2 + checksum % 2 * 0x80 + byte) % 256
    if entry.kind == FOLDER:
        made = short_slot(alias, DIRECTORY, entry.stamp, cluster)
    else:
        made = short_slot(alias, 0, entry.stamp, cluster if entry.size else 0, entry.size)
    name = long_name(entry, index) + b"\0\0" + b"\xff" * 2 * _LETTERS_IN_A_SLOT
    for number in range(1, entry.slots):
        part, name = name[: 2 * _LETTERS_IN_A_SLOT], name[2 * _LETTERS_IN_A_SLOT :]
        order = number + (_LAST_LONG_SLOT if number == entry.slots - 1 else 0)
        made = (
            struct.pack(_LONG_SLOT, order, part[:10], _LONG_NAME, checksum, part[10:22], part[22:])
            + made
        )
    return made
