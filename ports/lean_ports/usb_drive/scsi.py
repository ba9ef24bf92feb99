"""The SCSI commands that computers send to a card reader, whose card is a picture of the folder."""

import gc
import struct

from ..runtime import board_ticks_ms, const
from .waiting import ms_since, will_pass

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .picture import Picture
    from .waiting import Steps

_TEST_UNIT_READY = const(0x00)
_REQUEST_SENSE = const(0x03)
_INQUIRY = const(0x12)
_MODE_SENSE_6 = const(0x1A)
_START_STOP_UNIT = const(0x1B)
_PREVENT_REMOVAL = const(0x1E)
_READ_FORMAT_CAPACITIES = const(0x23)
_READ_CAPACITY = const(0x25)
_READ_10 = const(0x28)
_VERIFY = const(0x2F)
_SYNCHRONIZE_CACHE = const(0x35)
_MODE_SENSE_10 = const(0x5A)
_WRITES = const(b"\x04\x0a\x2a\x2e\x41\x42\x8a\xaa")  # With FORMAT UNIT and UNMAP.

# Why a command failed: a sense key, a code and its qualifier.
_BECOMING_READY = const(0x020401)
_NO_MEDIUM = const(0x023A00)
_READ_ERROR = const(0x031100)
_UNKNOWN_COMMAND = const(0x052000)
_OUT_OF_RANGE = const(0x052100)
_INVALID_FIELD = const(0x052400)
_NO_SUCH_UNIT = const(0x052500)
_MEDIUM_CHANGED = const(0x062800)
_WRITE_PROTECTED = const(0x072700)

_SENSE = const(">BxB4xB4xH4x")  # Format, key, how much follows, code and qualifier.
_CURRENT_FIXED_SENSE = const(0x70)
# A removable disk that follows SPC-2; then its maker, name and revision.
_IDENTITY = const(b"\x00\x80\x04\x02\x1f\0\0\0lean-mpyLogs            1.0 ")
_IS_PROTECTED = const(0x80)
_FORMATTED = const(2)
_EMPTY = const(3)
_EJECT = const(2)
_LOAD = const(3)
_STAY_OUT_MS = const(3000)
# Or what we keep would lie strewn among garbage, and leave no piece of the heap large enough.
_COLLECT_EVERY = const(16)

FAILED = const(-1)
SECTOR = const(512)


def _take_picture(folder: bytes, limit: int) -> "Steps[Picture]":
    """Its code takes no heap until a computer appears, and then loads a module at a turn."""
    from . import table  # noqa: F401

    yield True
    from . import names  # noqa: F401

    yield True
    from . import geometry, source  # noqa: F401

    yield True
    from . import survey  # noqa: F401

    yield True
    from .picture import take_picture

    yield True
    return (yield from take_picture(folder, limit))


class Scsi:
    def __init__(self, folder: str, max_files: int) -> None:
        self._folder = folder.encode()
        self._max_files = max_files
        self._picture: Picture | None = None
        self.taking: Steps[Picture] | None = None
        self._steps = 0
        self._ejected_at: int | None = None
        self._is_new = False  # The computer has yet to hear of this picture.
        self._sense = 0
        self._reply = b""
        self._read_from = -1

    def drop_picture(self) -> None:
        """The next command that needs one begins a new one."""
        if self._picture:
            self._picture.close()
        self._picture = self.taking = self._ejected_at = None

    def work(self) -> "bool | None":
        """Take a step towards a picture. Returns whether the next must wait, or None if done."""
        self._steps += 1
        if self._steps % _COLLECT_EVERY == 1:
            gc.collect()
            return False
        taking, self.taking = self.taking, None
        assert taking
        try:
            must_wait = next(taking)
            self.taking = taking
            return must_wait
        except StopIteration as end:
            self._picture, self._is_new = end.value, True
        except (OSError, MemoryError, RuntimeError):  # No card, heap or stack. We try again later.
            self._ejected_at = board_ticks_ms()
        return None

    def _why_not_ready(self) -> int:
        if self._picture:
            is_new, self._is_new = self._is_new, False
            return _MEDIUM_CHANGED if is_new else 0
        if self._ejected_at is not None and ms_since(self._ejected_at) < _STAY_OUT_MS:
            return _NO_MEDIUM
        if not self.taking:
            self.taking, self._steps = _take_picture(self._folder, self._max_files), 0
        return _BECOMING_READY if self._ejected_at is None else _NO_MEDIUM

    def begin(self, unit: int, command: bytes) -> int:
        """Return how many bytes the command would send, or FAILED."""
        self._reply, self._read_from = b"", -1
        sense = _NO_SUCH_UNIT if unit else self._perform(command)
        self._sense = sense
        if sense:
            return FAILED
        if self._read_from >= 0:
            return _field(command, ">H", 7) * SECTOR
        return len(self._reply)

    def data(self, offset: int, limit: int) -> "bytes | bytearray | memoryview | None":
        """The command's next bytes, or None if it has failed."""
        if self._read_from < 0 or not self._picture:
            return self._reply[offset : offset + limit]
        try:
            return self._picture.read(self._read_from + offset, limit)
        except OSError as fault:
            if will_pass(fault):
                raise
        self._sense = _READ_ERROR
        return None

    def _perform(self, command: bytes) -> int:
        code = command[0]
        if code == _REQUEST_SENSE:
            key, cause = divmod(self._sense, 0x10000)
            self._reply = struct.pack(_SENSE, _CURRENT_FIXED_SENSE, key, 10, cause)[: command[4]]
        elif code == _INQUIRY:
            if command[1] & 3 or command[2]:  # We have no pages of vital product data.
                return _INVALID_FIELD
            self._reply = _IDENTITY[: _field(command, ">H", 3)]
        elif code == _MODE_SENSE_6:
            self._reply = bytes((3, 0, _IS_PROTECTED, 0))[: command[4]]
        elif code == _MODE_SENSE_10:
            self._reply = bytes((0, 6, 0, _IS_PROTECTED, 0, 0, 0, 0))[: _field(command, ">H", 7)]
        elif code == _READ_FORMAT_CAPACITIES:
            sectors = self._picture.geometry.sectors if self._picture else 0xFFFFFFFF
            state = _FORMATTED if self._picture else _EMPTY
            self._reply = struct.pack(">IIBxH", 8, sectors, state, SECTOR)[
                : _field(command, ">H", 7)
            ]
        elif code == _START_STOP_UNIT:
            if command[4] == _EJECT:
                self.drop_picture()
                self._ejected_at = board_ticks_ms()
            elif command[4] == _LOAD:
                self._ejected_at = None
        elif code in _WRITES:
            return _WRITE_PROTECTED
        elif code in (_TEST_UNIT_READY, _READ_CAPACITY, _READ_10, _VERIFY):
            return self._why_not_ready() or self._use_medium(command)
        elif code not in (_PREVENT_REMOVAL, _SYNCHRONIZE_CACHE):
            return _UNKNOWN_COMMAND
        return 0

    def _use_medium(self, command: bytes) -> int:
        assert self._picture
        sectors = self._picture.geometry.sectors
        if command[0] == _READ_CAPACITY:
            self._reply = struct.pack(">II", sectors - 1, SECTOR)
        elif command[0] != _TEST_UNIT_READY:
            first = _field(command, ">I", 2)
            if first + _field(command, ">H", 7) > sectors:
                return _OUT_OF_RANGE
            if command[0] == _READ_10:
                self._read_from = first * SECTOR
        return 0


def _field(command: bytes, kind: str, at: int) -> int:
    return struct.unpack_from(kind, command, at)[0]
