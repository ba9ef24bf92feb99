"""The host's end of the protocol that server.py describes: requests, retries and a heartbeat."""

import contextlib
import errno
import re
import struct
import threading
import time
from binascii import crc32
from hashlib import sha256

import serial

from . import server

BROKEN = "the connection broke; check the cable"
FAST_BAUD = 921600  # The highest that all the usual serial chips have.
_TRIES = 12
_FAST_TRIES = 3
_SILENT_TRIES = 4
_SILENCE_SECONDS = 5  # Longer than a card may stay busy.
_GAP_SECONDS = 1  # Within a reply.
_HEARTBEAT_SECONDS = 1
_MAX_SERIAL = 0xFFFF
_NOTHING = memoryview(b"")
_END = bytes((server.END,))
_HEADER_SIZE = server.CHECKSUM_SIZE + struct.calcsize(server.REPLY)

# The REPL's commands, line ends, flow control, and the framing itself.
_SPECIAL = re.compile(b"[\x01-\x05\n\r\x11\x13%c%c]" % (server.ESCAPE, server.END))


class _Garbled(Exception):
    """No sound reply came, so the request is to be sent again."""


class _Silence(_Garbled):
    pass


def _frame(body: bytes) -> bytes:
    plain = struct.pack(server.CHECKSUM, crc32(body)) + body
    escaped = _SPECIAL.sub(lambda m: bytes((server.ESCAPE, m[0][0] + server.ESCAPE_OFFSET)), plain)
    return escaped + _END


def _payload(operation: int, part: memoryview) -> bytes:
    if operation == server.WRITE:
        return bytes(part).rstrip(b"\0")
    # Not a CRC: records that each end in their own CRC would all look alike to it.
    return sha256(part).digest() if operation == server.COMPARE else b""


class Link:
    """Once lost, it stays lost: the board may have restarted and written to the card meanwhile."""

    def __init__(self, port: serial.Serial, sector_size: int, suspicion: str) -> None:
        self.lost = ""  # Why.
        self._suspicion = suspicion
        self._port = port
        self._sector_size = sector_size
        self._burst = server.MAX_DATA
        self._serial = 0
        self._turn = threading.RLock()
        self._closing = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def close(self) -> None:
        self._closing.set()
        self._heart.join()
        if self._is_fast:
            with contextlib.suppress(OSError):  # The restart that follows says if it is gone.
                try:
                    self.call(server.SPEED, server.USUAL_BAUD)
                finally:
                    self._set_speed(server.USUAL_BAUD)

    def speed_up(self) -> None:
        """Raise the baud rate. If that proves unsound, now or later, both ends go back."""
        with self._turn:
            self.call(server.SPEED, FAST_BAUD)
            try:
                self._set_speed(FAST_BAUD)
            except (OSError, ValueError):  # This port has no such rate.
                self._slow_down()

    @property
    def _is_fast(self) -> bool:
        return self._port.baudrate != server.USUAL_BAUD

    def _set_speed(self, baud: int) -> None:
        time.sleep(4 * server.SWITCH_MS / 1000)  # The board changes first.
        self._port.baudrate = baud

    def _slow_down(self) -> None:
        """The board may not understand us, but it slows down when it hears nothing."""
        time.sleep(server.SLOW_DOWN_MS / 1000)
        self._set_speed(server.USUAL_BAUD)

    def call(self, operation: int, sector: int = 0, view: memoryview = _NOTHING) -> int:
        """Move the start of `view`, and return how many bytes that was."""
        with self._turn:
            if not self.lost:
                try:
                    return self._insist(operation, sector, view)
                except ConnectionError as fault:
                    self.lost = str(fault)
            # Not EIO, which would pass for one bad sector.
            raise OSError(errno.ENODEV, f"lost the board: {self.lost}{self._suspicion}")

    def _beat(self) -> None:
        """Tell the board that we are still here, while a question or a mount waits."""
        while not self._closing.wait(_HEARTBEAT_SECONDS):
            try:
                self.call(server.PING)
            except OSError:
                return  # The next call reports it.

    def _insist(self, operation: int, sector: int, view: memoryview) -> int:
        self._serial = self._serial % _MAX_SERIAL + 1
        silences = 0
        for tries in range(1, _TRIES + 1):
            part = view[: self._burst]
            fields = struct.pack(server.REQUEST, self._serial, operation, sector, len(part))
            try:
                status, data = self._exchange(_frame(fields + _payload(operation, part)))
            except _Garbled as fault:
                silences = silences + 1 if isinstance(fault, _Silence) else 0
                if silences == _SILENT_TRIES:
                    raise ConnectionError("it has stopped answering; check the cable") from None
                if self._is_fast and (silences or tries == _FAST_TRIES):
                    self._slow_down()
                # Shorter has a better chance. A late reply to the longer request covers it too.
                if part:
                    self._burst = max(len(part) // 2 & -self._sector_size, self._sector_size)
                continue
            if status in (server.FAILED, server.NO_CARD):
                code = errno.ENODEV if status == server.NO_CARD else errno.EIO
                raise OSError(code, f"the card failed: {data.decode(errors='replace')}")
            if operation in (server.READ, server.COMPARE) and status == server.DONE:
                part[:] = data[: len(part)].ljust(len(part), b"\0")
            self._burst = min(self._burst + self._sector_size, server.MAX_DATA)
            return len(part)
        raise ConnectionError("its replies keep arriving garbled; try another cable")

    def _exchange(self, request: bytes) -> tuple[int, bytes]:
        try:
            self._send(request)
            while True:
                serial_number, status, data = self._reply()
                if status == server.GARBLED:
                    raise _Garbled
                if serial_number == self._serial:  # Otherwise it is a late one, or a second copy.
                    return status, data
        except OSError:  # pyserial's own errors are among these.
            raise ConnectionError(BROKEN) from None

    def _send(self, request: bytes) -> None:
        """The first END closes whatever a broken request may have left open."""
        self._port.write(_END + request[: 2 * server.PIECE])
        for start in range(2 * server.PIECE, len(request), server.PIECE):
            self._await(server.MORE)
            self._port.write(request[start : start + server.PIECE])

    def _reply(self) -> tuple[int, int, bytes]:
        self._await(server.MAGIC)
        header = self._read(_HEADER_SIZE)
        (checksum,) = struct.unpack_from(server.CHECKSUM, header)
        fields = header[server.CHECKSUM_SIZE :]
        serial_number, status, length = struct.unpack(server.REPLY, fields)
        if length > server.MAX_DATA:
            raise _Garbled
        data = self._read(length)
        if crc32(fields + data) != checksum:
            raise _Garbled
        return serial_number, status, data

    def _await(self, words: bytes) -> None:
        heard = b""
        deadline = time.monotonic() + _SILENCE_SECONDS
        while not heard.endswith(words):
            if time.monotonic() > deadline:
                raise _Silence
            heard = heard[-len(words) :] + self._port.read(1)

    def _read(self, count: int) -> bytes:
        data = b""
        deadline = time.monotonic() + _GAP_SECONDS
        while len(data) < count:
            if more := self._port.read(count - len(data)):
                data += more
                deadline = time.monotonic() + _GAP_SECONDS
            elif time.monotonic() > deadline:
                raise _Garbled
        return data
