"""An SD card on an SPI bus, as a block device that never hides a failure.

A write is confirmed by its data response, the end of busy, and CMD13. On a dedicated bus the
last two come only when the stream of writes ends, so an error may be raised by the next call;
after a sync (ioctl 3), everything before it is confirmed. sdinit.py brings a card up.

The public methods call each step themselves, so that a transfer is at most three calls deep, and
four if it must start the card again.
"""

from builtins import len  # As a global, it is found five times faster.
from struct import pack_into

from .crc import copy_sector, fold_crc16
from .runtime import const
from .sderrors import PROTECTED, STILL_BUSY, LinkError, bad_response, read_failure, write_failure
from .sdinit import start
from .sdlink import ASK_STATUS, Link

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .protocols import Buffer, Bus, Bytes, ChipSelect
    from .sdsharing import SharedBus

_EIO = const(5)
_EINVAL = const(22)

_IOCTL_INIT = const(1)
_IOCTL_SYNC = const(3)
_IOCTL_COUNT = const(4)
_IOCTL_SIZE = const(5)
_COUNT_STARTS = const(-1)  # Our own.

_NONE = const(0)
_STOP_READING = const(12)
_READ_ONE = const(17)
_READ_MANY = const(18)
_WRITE_ONE = const(24)
_WRITE_MANY = const(25)

_IDLE = const(0xFF)
_ONE_TOKEN = const(0xFE)  # Starts a sector that is read, or written by CMD24.
_MANY_TOKEN = const(0xFC)
_ILLEGAL = const(0x04)
_RESPONSE_MASK = const(0x1F)
_ACCEPTED = const(0x05)
_WRITE_ERROR = const(0x0D)
_CSD_FLAGS_AT = const(14)
_CSD_PROTECTED = const(0x30)

# The frame holds a sector and its CRC as it comes in, or a token and a sector as it goes out.
# Either way the sector starts on a word boundary, for the CRC's sake.
_CRC_AT = const(512)
_TOKEN_AT = const(3)

_SLOWEST_BAUDRATE = const(400_000)
_TRIES = const(8)

_latest: "list[SDCard]" = []  # For each bus, the driver that was made last.


class SDCard(Link):
    def __init__(
        self,
        spi: "Bus",
        cs: "ChipSelect",
        baudrate: int = 25_000_000,
        *,
        shared: bool = False,
        crc: bool = True,
        verify: bool = False,
        read_timeout_ms: int = 500,
        write_timeout_ms: int = 3000,
        power_cycle: "Callable[[], object] | None" = None,
        ticks_ms: "Callable[[], int] | None" = None,
        on_wait: "Callable[[], object] | None" = None,
    ) -> None:
        """docs/sd-driver.md describes the options."""
        super().__init__(spi, cs, ticks_ms, on_wait)
        self.baudrate = self._top_baudrate = baudrate
        self.sectors = self.retries = self.lost_writes = self._starts = 0
        self.kind = ""  # "SDSC v1", "SDSC v2", "SDHC" or "SDXC".
        self.cid = self.csd = b""
        self.write_crc = False  # Whether the card agreed to check our CRCs.
        self._read_crc = self._refuses_many = False
        self._shift = 0  # Small cards are addressed in bytes.
        self._tail = 0  # From this sector on, one command moves one sector.
        self._shared = shared
        self._crc = crc
        self._verify: Callable[[SDCard, int, Bytes], None] | None = None
        if verify:
            from .sdverify import read_back

            self._verify = read_back
        self._read_ms = read_timeout_ms
        self._write_ms = write_timeout_ms
        self._power_cycle = power_cycle
        self._frame = bytearray(_TOKEN_AT + 1 + 512)
        self._incoming = memoryview(self._frame)[: _CRC_AT + 2]
        self._outgoing = memoryview(self._frame)[_TOKEN_AT:]
        self._trailer = bytearray(3)  # The CRC goes out, and the card's response comes in.
        self._stream = _NONE  # The command that is still open.
        self._next = 0  # The sector that it comes to next.
        self._unconfirmed = False  # A call has returned whose write CMD13 has yet to confirm.
        self._asked = False  # CMD13 has gone out, and its answer is still to be looked at.
        self._lost = True  # The card's state is unknown: during a call, and after any exception.
        self._bus: SharedBus | None = None  # Once a second driver is made for the same wires.
        if _latest:
            from .sdsharing import join_bus

            join_bus(self, _latest)
        _latest.append(self)
        self.ioctl(_IOCTL_INIT, 0)

    def readblocks(self, sector: int, buf: "Buffer") -> None:
        end = self._end_of(sector, len(buf))
        tries = 1
        if self._bus:
            self._bus.take(self)
        try:
            while True:
                if self._lost:
                    start(self, False)
                self._lost = True
                try:
                    for at in range(sector, end):
                        if self._on_wait:
                            self._feed()
                        if at != self._next or self._stream != _READ_MANY or at >= self._tail:
                            if self._stream:
                                self._close()
                            self._open(_READ_MANY if end - sector > 1 else _READ_ONE, at)
                        self._next = at + 1
                        self._receive(buf, (at - sector) << 9)
                    if self._shared or self._stream == _READ_ONE:
                        self._close()
                    self._lost = False
                    return
                except BaseException as fault:
                    tries = self._retry(fault, tries)
        finally:
            if self._bus:
                self._bus.leave()

    def writeblocks(self, sector: int, buf: "Bytes") -> None:
        end = self._end_of(sector, len(buf))
        tries = 1
        if self._bus:
            self._bus.take(self)
        try:
            while True:
                if self._lost:
                    start(self, False)
                self._lost = True
                try:
                    for at in range(sector, end):
                        if self._on_wait:
                            self._feed()
                        if at != self._next or self._stream != _WRITE_MANY or at >= self._tail:
                            if self._stream:
                                self._close()
                            self._open(_WRITE_MANY, at)
                        self._next = at + 1
                        if not self._send(buf, (at - sector) << 9):
                            self._give_up()
                            self._close()  # The card's status may say why.
                            raise OSError(_EIO, "SD write: saw 0x%02x" % _WRITE_ERROR)
                    self._unconfirmed = self._stream >= _WRITE_ONE
                    if self._verify:
                        self._verify(self, sector, buf)
                    elif self._shared:
                        self._close()
                    self._lost = False
                    return
                except BaseException as fault:
                    tries = self._retry(fault, tries)
        finally:
            if self._bus:
                self._bus.leave()

    def ioctl(self, op: int = _COUNT_STARTS, arg: int = 0) -> "int | None":
        if not _IOCTL_INIT <= op <= _IOCTL_SYNC and op != _COUNT_STARTS:
            return self.sectors if op == _IOCTL_COUNT else 512 if op == _IOCTL_SIZE else None
        if self._bus:
            self._bus.take(self)
        try:
            if self._stream and not self._lost:
                self._lost = True
                self._close()
                self._lost = False
            if op == _IOCTL_INIT or op == _COUNT_STARTS:
                if not self._is_running():
                    if op == _IOCTL_INIT:  # A new mount takes whichever card is there.
                        self._give_up()
                        self.baudrate = self._top_baudrate
                    start(self, op == _IOCTL_INIT)
            elif self._stream or self._unconfirmed:
                start(self, False)
            return self._starts if op == _COUNT_STARTS else 0
        finally:
            if self._bus:
                self._bus.leave()

    # Makes sure that the card is running, and returns how often it has been started. A card that
    # was out of its socket answers nothing until it is started again. So while the count stays the
    # same, nothing else has written to it. As a method of its own, it would deepen every stack.
    starts = ioctl

    def busy(self) -> bool:
        """Whether the card is still programming, so that the next write would have to wait."""
        return self._stream >= _WRITE_ONE and not self._lost and self._get() != _IDLE

    def info(self) -> "dict[str, object]":
        """The CID and CSD registers, decoded."""
        from .sdinfo import describe

        return describe(self)

    def _end_of(self, sector: int, size: int) -> int:
        end = sector + (size >> 9)
        if size & 511 or sector < 0 or end > self.sectors:
            raise OSError(_EINVAL, "SD: not whole sectors within the card")
        return end

    def _retry(self, fault: BaseException, tries: int) -> int:
        """Raise `fault`, unless starting the card again may cure it."""
        self._cs(1)
        if not isinstance(fault, OSError):
            raise fault
        # A bare EIO is the bus's own: an RP2's receiver was overrun.
        if tries == _TRIES or not (isinstance(fault, LinkError) or fault.args == (_EIO,)):
            self._give_up()
            self._stream = _NONE
            raise fault
        self.retries += 1
        if tries > 1:  # Once may be chance; twice, the wiring is too slow for this clock.
            self.baudrate = max(self.baudrate * 2 // 3, min(self.baudrate, _SLOWEST_BAUDRATE))
        return tries + 1

    def _give_up(self) -> None:
        """An error is about to be raised, and is the report on any write not yet confirmed."""
        self.lost_writes += self._unconfirmed
        self._unconfirmed = False

    def _is_running(self) -> bool:
        if not self._lost:
            self._lost = True
            try:
                if self._shared:
                    self._set_clock(self.baudrate)
                self._cs(0)
                self._spi.write_readinto(ASK_STATUS, self._answer)
                self._lost = self._status() != 0 or self._answer[-1] != _IDLE
            finally:
                self._release()
        return not self._lost

    def _open(self, command: int, sector: int) -> None:
        # Some cards fail a stream that reaches their end, and some refuse CMD25 altogether.
        if command == _WRITE_MANY:
            if self.csd[_CSD_FLAGS_AT] & _CSD_PROTECTED:
                raise write_failure(PROTECTED)
            if sector >= self._tail or self._refuses_many:
                command = _WRITE_ONE
        elif sector >= self._tail:
            command = _READ_ONE
        if self._shared:
            self._set_clock(self.baudrate)
        self._cs(0)
        response = self._command(command, sector << self._shift)
        if response == _ILLEGAL and command == _WRITE_MANY:
            self._refuses_many = True
            command = _WRITE_ONE
            response = self._command(command, sector << self._shift)
        if response:
            raise bad_response(command, response)
        self._stream = command

    def _close(self) -> None:
        """End the open command, confirm what it wrote, and let go of the bus."""
        status = 0
        try:
            if self._stream == _READ_MANY:
                self._command(_STOP_READING, 0)
                self._wait(True, self._read_ms)
            elif self._stream >= _WRITE_ONE:
                status = STILL_BUSY
                if self._wait(True, self._write_ms):
                    if self._stream == _WRITE_MANY:
                        self._spi.write(b"\xfd\xff")  # Busy may start a byte after the stop token.
                    if self._wait(True, self._write_ms):
                        self._answer[-1] = 0
                        self._asked = True  # Reading the status clears it, so we ask only once.
                        self._spi.write_readinto(ASK_STATUS, self._answer)
                        status = self._status()
        finally:
            self._release()
        if status:
            self._give_up()
        self._unconfirmed = self._asked = False
        self._stream = _NONE
        if status:
            raise write_failure(status)

    def _receive(self, buf: "Buffer", offset: int) -> None:
        if not self._wait(False, self._read_ms) or self._seen[0] != _ONE_TOKEN:
            raise read_failure(self._seen[0])
        frame = self._frame
        self._spi.readinto(self._incoming, _IDLE)
        pack_into("512s", buf, offset, frame)  # The fastest copy that allocates nothing.
        sent = frame[_CRC_AT] << 8 | frame[_CRC_AT + 1]
        if self._read_crc and fold_crc16(frame, 0) != sent:
            raise LinkError(_EIO, "SD read CRC: wrong")
        # A line that has fallen low gives zeros, and their CRC is right; but no idle byte follows.
        if not sent and self._get() != _IDLE:
            if not self._seen[0]:
                raise read_failure(0)
            self._next = -1  # That was the next sector's token, so the stream cannot go on.

    def _send(self, buf: "Bytes", offset: int) -> bool:
        """Returns False if the card could not write the sector, though it arrived whole."""
        spi = self._spi
        data = self._frame
        data[_TOKEN_AT] = _MANY_TOKEN if self._stream == _WRITE_MANY else _ONE_TOKEN
        copy_sector(data, _TOKEN_AT + 1, buf, offset)
        spi.readinto(self._seen, _IDLE)
        if self._seen[0] != _IDLE and not self._wait(True, self._write_ms):
            raise write_failure(STILL_BUSY)
        spi.write(self._outgoing)
        # Only now, since working out the CRC destroys the sector.
        crc = fold_crc16(data, _TOKEN_AT + 1) if self.write_crc else 0
        data = self._trailer
        data[0] = crc >> 8
        data[1] = crc & 0xFF
        data[2] = _IDLE
        spi.write_readinto(data, data)
        if data[2] == _IDLE:
            data[2] = self._get()
        if data[2] & _RESPONSE_MASK == _ACCEPTED:
            return True
        if data[2] & _RESPONSE_MASK == _WRITE_ERROR:
            return False
        raise LinkError(_EIO, "SD write: saw 0x%02x" % data[2])
