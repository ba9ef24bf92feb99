"""USB mass storage's bulk-only transport: a command, its data, and a status.

The firmware's callbacks only take note of what happened. `advance` does the work, in our turn, and
can be called again if it raises.
"""

import struct

from ..runtime import const
from .scsi import FAILED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import USBDevice  # type: ignore  # The ESP32 stubs are for a chip with no USB.

    from .scsi import Scsi

_COMMAND = const(0)  # Waiting for one.
_DATA = const(1)  # Sending its data.
_STATUS = const(2)  # Its status is next, once the computer has cleared any stall.
_BROKEN = const(3)  # What came was no command. Both endpoints stay stalled until a reset.
_RECOVERING = const(4)  # After a reset, until the computer has cleared its sending endpoint.

_COMMAND_WRAPPER = const(
    "<4s4sIBBB16s"
)  # Mark, tag, length, flags, unit, command's length, command.
_COMMAND_BYTES = const(31)
_STATUS_WRAPPER = const("<4s4sIB")  # Mark, tag, how much of the length was not sent, status.
_PASSED = const(0)
_FAILED = const(1)
_PHASE_ERROR = const(2)

IN = const(0x80)  # To the computer.
PACKET = const(64)
_REQUEST = const("<BBHHH")
_CLEAR_HALT = (0x02, 0x01, 0)  # A request's type, number and value.
_RESET = (0x21, 0xFF, 0)
_GET_MAX_LUN = (0xA1, 0xFE, 0)


class Transport:
    def __init__(self, usb: "USBDevice", endpoint: int, scsi: "Scsi") -> None:
        self._usb = usb
        self._out, self._in = endpoint, endpoint | IN
        self._scsi = scsi
        self._wrapper = bytearray(PACKET)
        self._state = _COMMAND
        self._received = -1  # The length of a wrapper that has come.
        self._is_listening = self._is_sending = False
        self._held: object = None  # The firmware may let go of what it is still sending.

    def on_transfer(self, endpoint: int, count: int) -> None:
        if endpoint == self._in:
            self._is_sending = False
        else:
            self._is_listening, self._received = False, count

    def on_request(self, setup: bytes) -> "bool | bytes":
        kind, number, value, index, length = struct.unpack(_REQUEST, setup)
        request = kind, number, value
        if request == _GET_MAX_LUN and length == 1:
            return b"\0"
        if request == _RESET and not length:
            self._state, self._received = _RECOVERING, -1
            if self._is_sending:
                self._is_sending = False
                self._usb.stall(self._in, True)  # The only way to take a transfer back.
            return True
        if request == _CLEAR_HALT:
            if self._state == _BROKEN:
                self._usb.stall(index, True)
            elif self._state == _RECOVERING and index == self._out:
                self._state = _COMMAND
        return False  # A standard request is then left to the firmware.

    def advance(self) -> None:
        usb = self._usb
        if self._received >= 0:
            self._take_command()
        if self._state == _DATA and not self._is_sending:
            self._send_data()
        if self._state == _STATUS and not self._is_sending and not usb.stall(self._in):
            self._send(
                struct.pack(
                    _STATUS_WRAPPER, b"USBS", self._tag, self._expected - self._sent, self._status
                )
            )
            self._state = _COMMAND
        if self._state == _COMMAND and not self._is_listening and not usb.stall(self._out):
            self._is_listening = self._submit(self._out, self._wrapper)

    def _take_command(self) -> None:
        mark, tag, expected, flags, unit, length, command = struct.unpack_from(
            _COMMAND_WRAPPER, self._wrapper
        )
        if (
            self._received != _COMMAND_BYTES
            or mark != b"USBC"
            or flags & ~IN
            or not 0 < length <= 16
        ):
            self._usb.stall(self._in, True)
            self._usb.stall(self._out, True)
            self._state, self._received = _BROKEN, -1
            return
        intended = self._scsi.begin(unit, command)
        self._tag, self._expected, self._sent = tag, expected, 0
        self._data_endpoint = self._in if flags else self._out
        # We never take data in, so the thirteen cases come down to whether ours has room to go.
        room = expected if flags else 0
        self._to_send = max(min(intended, room), 0)
        self._status = (
            _FAILED if intended == FAILED else _PHASE_ERROR if intended > room else _PASSED
        )
        self._state, self._received = _DATA, -1

    def _send_data(self) -> None:
        left = self._to_send - self._sent
        if left:
            data = self._scsi.data(self._sent, left)
            if data:
                self._send(data[:left] if len(data) > left else data)
                self._sent += min(len(data), left)
                return
            self._status = _FAILED
        if self._sent < self._expected:
            self._usb.stall(self._data_endpoint, True)
        self._state = _STATUS

    def _send(self, data: "bytes | bytearray | memoryview") -> None:
        self._held = data
        self._is_sending = self._submit(self._in, data)

    def _submit(self, endpoint: int, buffer: "bytes | bytearray | memoryview") -> bool:
        try:
            if self._usb.submit_xfer(endpoint, buffer):
                return True
        except OSError:
            pass
        raise Stuck


class Stuck(Exception):
    """The firmware keeps its claim on an endpoint whose transfer was taken back."""
