"""Runs on the board: serves the sectors of its card over the REPL's serial line.

The host sends this file through the raw REPL, and imports it for the protocol's constants.

A request is a checksum, REQUEST's fields and any data, then END. Its control characters are
escaped, so Ctrl-C still stops the server, and a request that reaches the REPL by mistake is never
run. A reply is MAGIC, a checksum, REPLY's fields and any data, as they are. Zeros at the end of
the data need not be sent, in either direction.

The server answers each PIECE of a request with MORE, and the host stays at most two pieces ahead:
an ESP32 drops what does not fit its 260-byte buffer.
"""

import select
import struct
import sys
import time
from binascii import crc32
from hashlib import sha256

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

PING, READ, WRITE, SYNC = 0, 1, 2, 3
COMPARE = 4  # A READ that brings the SHA-256 of what the host expects, and may be answered SAME.
SPEED = 5  # Its sector is the baud rate from the reply on.
DONE, SAME, GARBLED = 0, 1, 2
FAILED, NO_CARD = 3, 4  # The data is the error's text.

CHECKSUM = "<I"
CHECKSUM_SIZE = 4
REQUEST = "<HHII"  # Serial number, operation, first sector, bytes.
REQUEST_SIZE = 16  # With the checksum.
REPLY = "<HHI"  # Serial number, status, bytes of data.
MAGIC = b"\xa5LN\x5a"
MORE = b"\x06"
PIECE = 120

CTRL_C = 0x03
ESCAPE = 0x1C
END = 0x1D
ESCAPE_OFFSET = 0x40
MAX_DATA = 16384
ABANDONED_MS = 15000
USUAL_BAUD = 115200
SLOW_DOWN_MS = 3000  # A raised baud rate lasts only until the host is silent for this long.
SWITCH_MS = 50  # For a reply to leave the UART before its rate changes.

# An ESP32-S3 or C3 also prints to its UART, and sends nothing over USB while it waits for that.
_WRITE_BYTES = 2048
_IOCTL_SYNC = 3
_ENODEV = 19


class Server:
    def __init__(self, card: "Any") -> None:
        self.card = card
        self.request = memoryview(bytearray(REQUEST_SIZE + MAX_DATA))
        self.zeros = memoryview(bytes(MAX_DATA))
        self.failure = (-1, DONE, b"")  # The reply to the last request, if that failed.
        self.is_fast = False
        self.source: Any = sys.stdin.buffer
        self.poller: Any = select.poll()
        self.poller.register(self.source, select.POLLIN)

    def run(self, feed: "Callable[[], None] | None" = None) -> None:
        """`feed` is a watchdog's. An idle host still sends a PING every second."""
        sys.stdout.buffer.write(MORE)
        try:
            while (length := self.receive()) >= 0 or self.is_fast:
                if feed:
                    feed()
                if length < 0:
                    self.set_speed(USUAL_BAUD)
                elif length:
                    self.answer(length)
        finally:
            if self.is_fast:
                self.set_speed(USUAL_BAUD)
        # The host has gone, so nobody else will restart the logger. The unix port has no reset.
        try:
            self.card.ioctl(_IOCTL_SYNC, 0)
        finally:
            getattr(__import__("machine"), "reset", sys.exit)()

    def set_speed(self, baud: int) -> None:
        self.is_fast = baud != USUAL_BAUD
        time.sleep(SWITCH_MS / 1000)
        # While the two ends differ in speed, any noise may look like Ctrl-C.
        __import__("micropython").kbd_intr(-1 if self.is_fast else CTRL_C)
        try:
            __import__("machine").UART(0, baud)
        except (OSError, ValueError):
            pass  # An ESP32 raises after it has set the rate. The host finds out if it has not.

    def receive(self) -> int:
        """Return the next request's length, or -1 if the host has fallen silent.

        It reads a byte at a time, since a longer read would wait for ever if the rest never came.
        """
        request, room, byte = self.request, len(self.request), bytearray(1)
        poll, read = self.poller.ipoll, self.source.readinto
        escape, end, ctrl_c = ESCAPE, END, CTRL_C
        patience = SLOW_DOWN_MS if self.is_fast else ABANDONED_MS
        length = offset = 0
        while True:
            for _ in range(PIECE):
                for _ in poll(patience):
                    break
                else:
                    return -1
                if not read(byte):
                    return -1
                value = byte[0]
                if value == end:
                    return length
                if value == ctrl_c and not self.is_fast:  # Most ports raise this by themselves.
                    raise KeyboardInterrupt
                if value == escape:
                    offset = ESCAPE_OFFSET
                elif length < room:
                    request[length] = (value - offset) & 0xFF
                    offset = 0
                    length += 1
            sys.stdout.buffer.write(MORE)

    def answer(self, length: int) -> None:
        request = self.request
        (checksum,) = struct.unpack_from(CHECKSUM, request)
        serial, operation, sector, size = struct.unpack_from(REQUEST, request, CHECKSUM_SIZE)
        if length < REQUEST_SIZE or checksum != crc32(request[CHECKSUM_SIZE:length]):
            return reply(0, GARBLED, b"")
        if operation == SPEED:
            reply(serial, DONE, b"")
            return self.set_speed(sector)
        # A card reports a lost write only once, so a request that failed is not tried again.
        if serial != self.failure[0]:
            self.failure = (-1, DONE, b"")
            try:
                return reply(serial, *self.perform(operation, sector, size, length - REQUEST_SIZE))
            except OSError as fault:
                status = NO_CARD if fault.errno == _ENODEV else FAILED
                self.failure = (serial, status, str(fault).encode())
        reply(*self.failure)

    def perform(
        self, operation: int, sector: int, size: int, sent: int
    ) -> "tuple[int, bytes | memoryview]":
        data = self.request[REQUEST_SIZE : REQUEST_SIZE + size]
        if operation in (READ, COMPARE):
            expected = bytes(data[:sent])
            check(self.card.readblocks(sector, data))
            if operation == COMPARE and sha256(data).digest() == expected:
                return SAME, b""
            return DONE, b"" if data == self.zeros[:size] else data
        if operation == WRITE:
            data[sent:] = self.zeros[sent:size]
            check(self.card.writeblocks(sector, data))
        elif operation == SYNC:
            check(self.card.ioctl(_IOCTL_SYNC, 0))
        return DONE, b""


def check(result: "int | None") -> None:
    """Some drivers return their failures. None, 0 and True mean success."""
    if result is False or (result and result is not True):
        raise OSError("the driver returned %s" % result)


def reply(serial: int, status: int, data: "bytes | memoryview") -> None:
    fields = struct.pack(REPLY, serial, status, len(data))
    sys.stdout.buffer.write(MAGIC + struct.pack(CHECKSUM, crc32(data, crc32(fields))) + fields)
    for start in range(0, len(data), _WRITE_BYTES):
        sys.stdout.buffer.write(data[start : start + _WRITE_BYTES])
