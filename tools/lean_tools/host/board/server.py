"""Runs on the board: serves the sectors of its card over the REPL's serial line.

The host sends this file through the raw REPL, and imports it for the protocol's constants.

A request is a checksum, REQUEST's fields and any data, then END. Its control characters are
escaped, so Ctrl-C still stops the server, and a request that reaches the REPL by mistake is never
run. A reply is MAGIC, a checksum, REPLY's fields and any data, as they are. Zeros at the end of
the data need not be sent, in either direction.
"""

import select
import struct
import sys
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PING, READ, WRITE, SYNC = 0, 1, 2, 3
DONE, GARBLED, FAILED, NO_CARD = 0, 1, 2, 3  # With the last two, the data is the error's text.

CHECKSUM = "<I"
CHECKSUM_SIZE = 4
REQUEST = "<HHII"  # Serial number, operation, first sector, bytes.
REQUEST_SIZE = 16  # With the checksum.
REPLY = "<HHI"  # Serial number, status, bytes of data.
MAGIC = b"\xa5LN\x5a"
WORKING = b"\x06"  # Sent now and then, so that a slow board is not taken for a dead one.

CTRL_C = 0x03
ESCAPE = 0x1C
END = 0x1D
ESCAPE_OFFSET = 0x40
MAX_DATA = 16384
ABANDONED_MS = 15000

_WORKING_EVERY = 512
_IOCTL_SYNC = 3
_ENODEV = 19


class Server:
    def __init__(self, card: "Any") -> None:
        self.card = card
        self.request = memoryview(bytearray(REQUEST_SIZE + MAX_DATA))
        self.zeros = memoryview(bytes(MAX_DATA))
        self.failure = (-1, DONE, b"")  # The reply to the last request, if that failed.
        self.source: Any = sys.stdin.buffer
        self.poller: Any = select.poll()
        self.poller.register(self.source, select.POLLIN)

    def run(self, feed: "Any" = None) -> None:
        """`feed` is a watchdog's. An idle host still sends a PING every second."""
        sys.stdout.buffer.write(WORKING)
        while (length := self.receive()) >= 0:
            if feed:
                feed()
            if length:
                self.answer(length)
        # The host has gone, so nobody else will restart the logger. The unix port has no reset.
        try:
            self.card.ioctl(_IOCTL_SYNC, 0)
        finally:
            getattr(__import__("machine"), "reset", sys.exit)()

    def receive(self) -> int:
        """Return the next request's length, or -1 if the host has fallen silent.

        It reads a byte at a time, since a longer read would wait for ever if the rest never came.
        """
        request, room, byte = self.request, len(self.request), bytearray(1)
        poll, read = self.poller.ipoll, self.source.readinto
        escape, end, ctrl_c, patience = ESCAPE, END, CTRL_C, ABANDONED_MS
        length = offset = 0
        next_sign = _WORKING_EVERY
        while True:
            for _ in poll(patience):
                break
            else:
                return -1
            if not read(byte):
                return -1
            value = byte[0]
            if value == end:
                return length
            if value == ctrl_c:  # Most ports raise this by themselves.
                raise KeyboardInterrupt
            if value == escape:
                offset = ESCAPE_OFFSET
            elif length < room:
                request[length] = (value - offset) & 0xFF
                offset = 0
                length += 1
                if length == next_sign:
                    next_sign += _WORKING_EVERY
                    sys.stdout.buffer.write(WORKING)

    def answer(self, length: int) -> None:
        request = self.request
        (checksum,) = struct.unpack_from(CHECKSUM, request)
        serial, operation, sector, size = struct.unpack_from(REQUEST, request, CHECKSUM_SIZE)
        if length < REQUEST_SIZE or checksum != crc32(request[CHECKSUM_SIZE:length]):
            return reply(0, GARBLED, b"")
        # A card reports a lost write only once, so a request that failed is not tried again.
        if serial != self.failure[0]:
            self.failure = (-1, DONE, b"")
            try:
                data = self.perform(operation, sector, size, length - REQUEST_SIZE)
                return reply(serial, DONE, data)
            except OSError as fault:
                status = NO_CARD if fault.errno == _ENODEV else FAILED
                self.failure = (serial, status, str(fault).encode())
        reply(*self.failure)

    def perform(self, operation: int, sector: int, size: int, sent: int) -> "bytes | memoryview":
        data = self.request[REQUEST_SIZE : REQUEST_SIZE + size]
        if operation == READ:
            check(self.card.readblocks(sector, data))
            return b"" if data == self.zeros[:size] else data
        if operation == WRITE:
            data[sent:] = self.zeros[sent:size]
            check(self.card.writeblocks(sector, data))
        elif operation == SYNC:
            check(self.card.ioctl(_IOCTL_SYNC, 0))
        return b""


def check(result: "int | None") -> None:
    """Some drivers return their failures. None, 0 and True mean success."""
    if result is False or (result and result is not True):
        raise OSError("the driver returned %s" % result)


def reply(serial: int, status: int, data: "bytes | memoryview") -> None:
    fields = struct.pack(REPLY, serial, status, len(data))
    sys.stdout.buffer.write(MAGIC + struct.pack(CHECKSUM, crc32(data, crc32(fields))) + fields)
    sys.stdout.buffer.write(data)
