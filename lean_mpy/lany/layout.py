"""What all of LanyFS's blocks share: a type, a write counter, addresses, times and names."""

from struct import pack, unpack

from ..errors import EINVAL, error
from ..platform.runtime import const
from ..storage.unjournaled import UnjournaledBlocks

TYPE_DIRECTORY = const(0x10)
TYPE_FILE = const(0x20)
TYPE_CHAIN = const(0x70)
TYPE_EXTENDER = const(0x80)
TYPE_SUPER = const(0xD0)
_COUNTER = const(2)

# In the superblock.
MAGIC = const(4)
VERSION = const(8)  # Major, minor, block size and address length, a byte each with a gap after.
ROOT = const(16)
TOTAL = const(24)
FREE_HEAD = const(32)
FREE_TAIL = const(40)
FREE_COUNT = const(48)
BAD_HEAD = const(104)
LABEL = const(120)
# There is no partition type for it; this MBR type is set aside for local use.
PARTITION_TYPES = (0x7F, b"LanyFS 1.4 data.")

# In the superblock, files and directories alike.
CREATED = const(56)
MODIFIED = const(72)
TIME_SIZE = const(16)
_TIME = const("<HBBBBBxIh2x")  # Date, time, nanoseconds, minutes east of UTC.

NAME_SIZE = const(256)
ROOT_NAME = const(b"LANYFSROOT")
# Where a name lies, with the attributes just before it. The author's tools and text differ.
TOOLS_NAME = const(104)
TEXT_NAME = const(120)


class LanyBlocks(UnjournaledBlocks):
    width = 8  # Of an address in a chain or an extender.

    def edit(self, block: int, offset: int, data: bytes, early: bool = False) -> None:
        """Change a block that is not data, counting the write that this will cause."""
        self.cache.begin(3)
        if not self.cache.dirty_offset(self.sector(block, 0)):
            self.set_field(
                "<H", block, _COUNTER, self.field("<H", block, _COUNTER) + 1 & 0xFFFF, early
            )
        self.store(block, offset, data, early)

    def make(self, block: int, kind: int) -> None:
        self.start(block)
        self.store(block, 0, pack("<BxH", kind, 1), True)

    def type_of(self, block: int) -> int:
        return self.field("B", block, 0) & 0xF0

    def address(self, block: int, offset: int, width: int = 8) -> int:
        target = int.from_bytes(self.fetch(block, offset, width), "little")
        if target >= self.count:
            raise self.damage("address", block)
        return target

    def link(
        self, block: int, offset: int, target: int, width: int = 8, early: bool = False
    ) -> None:
        self.edit(block, offset, pack("<Q", target)[:width], early)

    def text(self, block: int, offset: int) -> bytes:
        return self.fetch(block, offset, NAME_SIZE).split(b"\0", 1)[0]


def encode_name(name: bytes) -> bytes:
    if len(name) >= NAME_SIZE or any(byte in b'\0/\\?%*:|"<>' for byte in name):
        raise error(EINVAL, 'LanyFS takes 255 bytes at most, and none of / \\ ? % * : | " < >')
    return name + bytes(NAME_SIZE - len(name))


def _days(year: int, month: int) -> int:
    """From 1970 to the first of a month. Counting from March puts leap days last."""
    year, month = (year, month - 3) if month > 2 else (year - 1, month + 9)
    return year * 365 + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 - 719468


def decode_time(raw: bytes, local: bool) -> int:
    """The text has the fields in local time; the author's tools have them in UTC."""
    year, month, day, hour, minute, second, nanos, zone = unpack(_TIME, raw)
    if not month:
        return 0
    minutes = ((_days(year, month) + day - 1) * 24 + hour) * 60 + minute - zone * local
    return (minutes * 60 + second) * 1_000_000 + nanos // 1000


def encode_time(micros: int) -> bytes:
    seconds, micros = divmod(micros, 1_000_000)
    days, seconds = divmod(seconds, 86400)
    days = min(max(days, _days(0, 1)), _days(10000, 1) - 1)
    year = 1971 + days * 400 // 146097
    while _days(year, 1) > days:
        year -= 1
    month = max(m for m in range(1, 13) if _days(year, m) <= days)
    day = days - _days(year, month) + 1
    return pack(
        _TIME, year, month, day, seconds // 3600, seconds // 60 % 60, seconds % 60, micros * 1000, 0
    )
