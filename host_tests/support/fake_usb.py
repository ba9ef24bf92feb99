"""`machine.USBDevice` and `Timer` for the unix port, with the other end of the cable.

It follows the firmware's source: a stall ends a waiting transfer, but leaves the endpoint claimed.
"""

import struct
import sys

EBUSY = 16


class Timer:
    ONE_SHOT = 0
    due = []

    def __init__(self, id):
        pass

    def init(self, mode, period, callback):
        Timer.due[:] = [callback]

    def deinit(self):
        Timer.due.clear()


def ring_timer():
    if Timer.due:
        Timer.due.pop()(None)


class Bus:
    class BUILTIN_DEFAULT:
        itf_max, ep_max, desc_dev = 2, 3, b"device"
        desc_cfg = b"\x09\x02\x09\0\x02\x01\0\x80\x7d"

    def __init__(self):
        self.is_active, self.joins = False, 0
        self.keeps_claims = True
        self.callbacks = {}
        self.reset()

    # The board's side.
    def active(self, value=None):
        if value is not None:
            self.is_active, self.joins = value, self.joins + value
        return self.is_active

    def config(self, desc_dev, desc_cfg, desc_strs, **callbacks):
        self.descriptors, self.callbacks = bytes(desc_cfg), callbacks

    def submit_xfer(self, endpoint, buffer):
        if endpoint in self.claimed or endpoint in self.stalled:
            raise OSError(EBUSY)
        self.claimed.add(endpoint)
        self.waiting[endpoint] = [buffer, 0]
        return True

    def stall(self, endpoint, value=None):
        if value:
            self.stalled.add(endpoint)
            self.waiting.pop(endpoint, None)
            if not self.keeps_claims:
                self.claimed.discard(endpoint)
        return endpoint in self.stalled

    # The computer's.
    def wait(self, ms):
        for _ in range(ms):
            ring_timer()

    def reset(self):
        self.claimed, self.stalled, self.waiting = set(), set(), {}
        if self.callbacks:
            self.callbacks["reset_cb"]()

    def control(self, setup):
        kind, number, _, index, _ = struct.unpack("<BBHHH", setup)
        if kind in (0, 0x80):
            if number == 9:
                self.callbacks["open_itf_cb"](b"")
            return self.descriptors if number == 6 else b""
        if kind == 2:
            self.stalled.discard(index)
        answer = self.callbacks["control_xfer_cb"](1, setup)
        return b"" if kind == 2 or answer is True else answer or None

    def _is_ready(self, endpoint):
        for _ in range(10_000):
            if endpoint in self.stalled or endpoint in self.waiting:
                return endpoint not in self.stalled
            ring_timer()
        raise OSError("the board does not answer")

    def _complete(self, endpoint, count):
        del self.waiting[endpoint]
        self.claimed.discard(endpoint)
        self.callbacks["xfer_cb"](endpoint, 0, count)

    def send(self, endpoint, data):
        if not self._is_ready(endpoint):
            return False
        buffer = self.waiting[endpoint][0]
        data = data[: len(buffer)]
        buffer[: len(data)] = data
        self._complete(endpoint, len(data))
        return True

    def receive(self, endpoint, count):
        data = bytearray()
        while self._is_ready(endpoint):
            transfer = buffer, start = self.waiting[endpoint]
            piece = bytes(buffer[start : start + count - len(data)])
            data += piece
            transfer[1] += len(piece)
            if transfer[1] == len(buffer):
                self._complete(endpoint, len(buffer))
            if len(data) == count or len(piece) % 64:
                return bytes(data), False
        return bytes(data), True


def install():
    """Returns the bus of a board that has just been switched on."""
    bus = Bus()
    Timer.due.clear()
    sys.modules["machine"] = type("machine", (), {"USBDevice": lambda: bus, "Timer": Timer})
    return bus
