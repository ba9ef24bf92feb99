"""An SD card on an SPI bus, as a block device that never hides a failure.

A write is confirmed by its data response, the end of busy, and CMD13. On a dedicated bus the
last two come only when the stream of writes ends, so an error may be raised by the next call;
after a sync (ioctl 3), everything before it is confirmed. sdinit.py brings a card up.
"""

import sys
import time
from builtins import len  # As globals, these are found five times faster.

from .crc import copy_sector, crc7, fold_crc16

try:
    from micropython import const
except ImportError:
    const = int  # type: ignore

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_EIO = const(5)
_EINVAL = const(22)
_ETIMEDOUT = const(110)

_IOCTL_INIT = const(1)
_IOCTL_DEINIT = const(2)
_IOCTL_SYNC = const(3)
_IOCTL_COUNT = const(4)
_IOCTL_SIZE = const(5)

_NONE = const(0)
_STOP_READING = const(12)
_SEND_STATUS = const(13)
_READ_ONE = const(17)
_READ_MANY = const(18)
_WRITE_MANY = const(25)

_IDLE = const(0xFF)
_READ_TOKEN = const(0xFE)
_WRITE_TOKEN = const(0xFC)
_ACCEPTED = const(0x05)
_WRITE_ERROR = const(0x0D)

# A sector on the wire. It starts on a word boundary, for the CRC's sake.
_TOKEN_AT = const(3)
_DATA_AT = const(4)
_CRC_AT = const(516)
_RESPONSE_AT = const(518)

_TICKS_MASK = const(0x3FFFFFFF)
_TRIES = const(8)


class LinkError(OSError):
    """Bytes were garbled or missing, so it is worth starting the card again."""


class SDCard:
    def __init__(
        self,
        spi: "Any",
        cs: "Any",
        baudrate: int = 25_000_000,
        *,
        shared: bool = False,
        crc: bool = True,
        verify: bool = False,
        read_timeout_ms: int = 500,
        write_timeout_ms: int = 3000,
        power_cycle: "Callable[[], object] | None" = None,
        ticks_ms: "Callable[[], int] | None" = None,
    ) -> None:
        """docs/sd-driver.md describes the options."""
        self.baudrate = self._top_baudrate = baudrate
        self.sectors = self.retries = self.lost_writes = 0
        self.kind = ""  # "SDSC v1", "SDSC v2", "SDHC" or "SDXC".
        self.cid = self.csd = b""
        self.write_crc = False  # Whether the card agreed to check our CRCs.
        self._read_crc = False
        self._shift = 0  # Small cards are addressed in bytes.
        self._spi = spi
        self._cs = cs
        self._shared = shared
        self._crc = crc
        self._verify = verify
        self._read_ms = read_timeout_ms
        self._write_ms = write_timeout_ms
        self._power_cycle = power_cycle
        self._ticks = ticks_ms or getattr(time, "ticks_ms", lambda: time.time_ns() // 1_000_000)
        self._byte = bytearray(1)
        self._packet = bytearray(8)
        self._frame = bytearray(_RESPONSE_AT + 2)
        self._body = memoryview(self._frame)[_DATA_AT:_RESPONSE_AT]
        self._stream = _NONE  # The command that is still open.
        self._next = 0  # The sector that it comes to next.
        self._unconfirmed = False  # A call has returned whose write CMD13 has yet to confirm.
        self._asked = False  # CMD13 has gone out, and its answer may never be seen.
        self._lost = True  # The card's state is unknown, as after any exception.
        self._setup("start", True)

    def readblocks(self, sector: int, buf: "Any") -> None:
        tries = self._begin(sector, buf)
        while tries:
            try:
                for at in range(0, len(buf), 512):
                    if self._stream != _READ_MANY or self._next != sector + (at >> 9):
                        self._open(_READ_ONE if len(buf) == 512 else _READ_MANY, sector + (at >> 9))
                    self._receive(self._body)
                    self._unpack(buf, at)
                if self._shared or self._stream == _READ_ONE:
                    self._open(_NONE, 0)
                tries = self._lost = False
            except BaseException as fault:
                tries = self._retry(fault, tries)

    def writeblocks(self, sector: int, buf: "Any") -> None:
        tries = self._begin(sector, buf)
        while tries:
            try:
                if self._stream != _WRITE_MANY or self._next != sector:
                    self._open(_WRITE_MANY, sector)
                for at in range(0, len(buf), 512):
                    self._send(buf, at)
                self._next = sector + (len(buf) >> 9)
                self._unconfirmed = True
                if self._shared:
                    self._open(_NONE, 0)
                tries = self._lost = False
            except BaseException as fault:
                tries = self._retry(fault, tries)
        if self._verify:
            self._setup("read_back", sector, buf)

    def ioctl(self, op: int, arg: int) -> "int | None":
        if op == _IOCTL_SYNC or op == _IOCTL_DEINIT:
            if self._stream or self._unconfirmed:
                self._begin(0, b"")
                try:
                    self._open(_NONE, 0)
                except BaseException as fault:
                    self._retry(fault, _TRIES)
                self._lost = False
        elif op == _IOCTL_INIT:
            self._setup("adopt")
        else:
            return self.sectors if op == _IOCTL_COUNT else 512 if op == _IOCTL_SIZE else None
        return 0

    def busy(self) -> bool:
        """Whether the card is still programming, so that the next write would have to wait."""
        return self._stream == _WRITE_MANY and not self._lost and self._get() != _IDLE

    def info(self) -> "dict[str, Any]":
        """The CID and CSD registers, decoded."""
        return self._setup("describe")

    def _setup(self, name: str, *args: "Any") -> "Any":
        """Call a function of sdinit, which then leaves memory unless every write needs it."""
        from . import sdinit

        try:
            return getattr(sdinit, name)(self, *args)
        finally:
            resident = self._verify or sys.implementation.name == "cpython"
            for part in () if resident else ("sdinit", "crc_bytecode"):
                if sys.modules.pop("lean_ports." + part, None):
                    delattr(sys.modules["lean_ports"], part)

    def _begin(self, sector: int, buf: "Any") -> int:
        if len(buf) & 511 or not 0 <= sector <= self.sectors - (len(buf) >> 9):
            raise OSError(_EINVAL, "SD: not whole sectors within the card")
        if self._lost:
            self._setup("start", False)
        self._lost = True
        return 1

    def _retry(self, fault: BaseException, tries: int) -> int:
        self._cs(1)
        if not isinstance(fault, LinkError) or tries == _TRIES:
            if isinstance(fault, OSError):
                self._give_up()
            raise fault
        self.retries += 1
        if tries > 1:  # Once may be chance; twice, the wiring is too slow for this clock.
            self.baudrate = max(self.baudrate * 2 // 3, min(self.baudrate, 400_000))
        return tries + self._begin(0, b"")

    def _give_up(self) -> None:
        """An error is about to be raised, and is the report on any write not yet confirmed."""
        self.lost_writes += self._unconfirmed
        self._unconfirmed = False

    def _open(self, command: int, sector: int) -> None:
        """End the open command, and start another or, for _NONE, let go of the bus."""
        if self._stream == _WRITE_MANY:
            self._wait(True, self._write_ms)
            self._spi.write(b"\xfd\xff")  # Busy may start a byte after the stop token.
            self._wait(True, self._write_ms)
            self._asked = True
            status = self._command(_SEND_STATUS, 0) << 8 | self._get()
            if status:  # Reading it clears it, so there is no asking again.
                raise _error(OSError, _EIO, "status after write", status)
            self._unconfirmed = self._asked = False
        elif self._stream == _READ_MANY:
            self._command(_STOP_READING, 0)
            self._wait(True, self._read_ms)
        elif command and not self._stream:
            self._select()
        # Some cards fail CMD18 when their read-ahead reaches the end.
        self._stream = (
            _READ_ONE if command == _READ_MANY and sector + 2 >= self.sectors else command
        )
        self._next = sector
        if not command:
            self._cs(1)
            self._get()  # The card lets go of MISO only on a clock.
        elif status := self._command(self._stream, sector << self._shift):
            raise _error(LinkError, _EIO, "CMD%d" % self._stream, status)

    def _select(self) -> None:
        if self._shared:
            self._spi.init(baudrate=self.baudrate, polarity=0, phase=0, bits=8)
            self._get()
        self._cs(0)

    def _receive(self, buf: "Any") -> None:
        token = self._wait(False, self._read_ms)
        if token != _READ_TOKEN:
            raise _error(OSError if 0 < token < 16 else LinkError, _EIO, "read", token)
        self._spi.readinto(buf, _IDLE)

    def _unpack(self, buf: "Any", at: int) -> None:
        frame = self._frame
        copy_sector(buf, at, frame, _DATA_AT)
        sent = frame[_CRC_AT] << 8 | frame[_CRC_AT + 1]
        # A line that has fallen low gives zeros, and their CRC is right; but no idle byte follows.
        after = _IDLE if sent else self._get()
        if not after or (self._read_crc and fold_crc16(frame, _DATA_AT) != sent):
            raise _error(LinkError, _EIO, "read CRC", sent & 0xFF)
        self._next = self._next + 1 if after == _IDLE and self._next + 3 < self.sectors else -1

    def _send(self, buf: "Any", at: int) -> None:
        frame = self._frame
        copy_sector(frame, _DATA_AT, buf, at)
        value = 0
        if self.write_crc:
            value = fold_crc16(frame, _DATA_AT)
            copy_sector(frame, _DATA_AT, buf, at)
        frame[0] = frame[1] = frame[2] = frame[_RESPONSE_AT] = frame[_RESPONSE_AT + 1] = _IDLE
        frame[_TOKEN_AT] = _WRITE_TOKEN
        frame[_CRC_AT] = value >> 8
        frame[_CRC_AT + 1] = value & 0xFF
        self._spi.readinto(self._byte, _IDLE)
        if self._byte[0] != _IDLE:
            self._wait(True, self._write_ms)
        self._spi.write_readinto(frame, frame)
        value = frame[_RESPONSE_AT] if frame[_RESPONSE_AT] != _IDLE else frame[_RESPONSE_AT + 1]
        if value & 0x1F != _ACCEPTED:
            raise _error(
                OSError if value & 0x1F == _WRITE_ERROR else LinkError, _EIO, "write", value
            )

    def _command(self, command: int, argument: int) -> int:
        """Send a command and return its R1 response, which is 0xFF if there is none."""
        packet = self._packet
        packet[0] = packet[7] = _IDLE
        packet[1] = 0x40 | command
        packet[2] = argument >> 24
        packet[3] = argument >> 16 & 0xFF
        packet[4] = argument >> 8 & 0xFF
        packet[5] = argument & 0xFF
        packet[6] = crc7(packet, 1, 6)
        self._spi.write(packet)  # No response comes during its last byte, but junk may.
        for _ in range(16):
            self._spi.readinto(self._byte, _IDLE)
            if self._byte[0] < (0x3F if command == _STOP_READING else 0x80):
                return self._byte[0]
        return _IDLE

    def _get(self) -> int:
        self._spi.readinto(self._byte, _IDLE)
        return self._byte[0]

    def _wait(self, until_idle: bool, limit_ms: int) -> int:
        """Wait for the end of busy, or for the first byte that is not idle."""
        seen = self._byte
        start = -1
        while True:
            self._spi.readinto(seen, _IDLE)
            if (seen[0] == _IDLE) == until_idle:
                return seen[0]
            if start < 0:
                start = self._ticks()
            elif limit_ms < 0:
                raise _error(OSError, _ETIMEDOUT, "busy" if until_idle else "no data", seen[0])
            elif (self._ticks() - start) & _TICKS_MASK > limit_ms:
                limit_ms = -1  # One more look, in case we were the ones held up.


def _error(kind: "type[OSError]", code: int, stage: str, seen: int) -> OSError:
    return kind(code, "SD %s: saw 0x%02x" % (stage, seen))
