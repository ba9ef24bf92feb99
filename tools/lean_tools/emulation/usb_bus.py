"""The USB cable to rig.py's Pico. Emulated time passes only while one of these calls waits."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..problems import Problem
from . import rig

FULL_SPEED_NANOS = 52_632  # For each packet: nineteen fit in a millisecond.

# As usb_host.mjs has them.
_REQUEST = struct.Struct("<BBII")  # Its kind, an endpoint, a count, and how much data follows.
_WAIT, _RESET, _SETUP, _SEND, _RECEIVE = range(5)
_DONE, _STALLED, _TIMED_OUT, _ABSENT = range(4)

_IN = 0x80
_RESET_US = 50_000
_SETUP_US = 100


class UsbBus:
    def __init__(self, pico: rig.Pico) -> None:
        self.pico = pico
        pico.serve()

    def _ask(
        self, kind: int, endpoint: int = 0, count: int = 0, data: bytes = b""
    ) -> tuple[int, bytes]:
        self.pico.send(_REQUEST.pack(kind, endpoint & ~_IN, count, len(data)) + data)
        if not (result := self.pico.serve()):
            raise Problem(f"the program has ended, after: {self.pico.printed}")
        if result[0] == _TIMED_OUT or (result[0] == _ABSENT and kind != _WAIT):
            raise Problem(f"the board does not answer on USB, after: {self.pico.printed}")
        return result

    def wait(self, ms: int) -> None:
        self._ask(_WAIT, count=1000 * ms)

    def reset(self) -> None:
        self._ask(_RESET, count=_RESET_US)

    def send(self, endpoint: int, data: bytes) -> bool:
        """Returns False if the endpoint is stalled."""
        return self._ask(_SEND, endpoint, data=data)[0] == _DONE

    def receive(self, endpoint: int, count: int) -> tuple[bytes, bool]:
        """Returns what came, and whether a stall ended it."""
        outcome, data = self._ask(_RECEIVE, endpoint, count)
        return data, outcome == _STALLED

    def control(self, setup: bytes, data: bytes = b"") -> bytes | None:
        """Returns None if the request is refused."""
        self._ask(_SETUP, count=_SETUP_US, data=setup)
        (length,) = struct.unpack_from("<H", setup, 6)
        if setup[0] & _IN and length:
            data, is_refused = self.receive(0, length)
            return None if is_refused or not self.send(0, b"") else data
        return None if (data and not self.send(0, data)) or self.receive(0, 0)[1] else b""


@contextmanager
def plugged_in(
    code: str, files: Path, image: Path, packet_nanos: int = FULL_SPEED_NANOS
) -> Iterator[UsbBus]:
    with rig.started(code, files, image, str(packet_nanos)) as pico:
        yield UsbBus(pico)
