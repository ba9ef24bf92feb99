"""Microseconds since 1970, whatever the port's epoch, and readable without allocating."""

import time
from struct import pack_into, unpack

from .kernels import add64
from .runtime import TICKS_MASK, const, ticks_ms

EPOCH_SECONDS = 946_684_800 if time.gmtime(0)[0] == 2000 else 0
_STEP_MS = const(1_000_000)  # In microseconds, still a small integer.


class Clock:
    frozen: "int | None" = None  # A time that stands still, for reproducible images.

    def __init__(self) -> None:
        self.stamp = bytearray(8)
        self.ticks = 0
        self.running = False
        self.doubted = False

    def doubt(self) -> None:
        """The program may have set the real clock. That is slow to read, so wait for a need."""
        self.doubted = True
        if not self.running:
            self.now()

    def now(self) -> int:
        """Read the real clock, which allocates. No two calls in a row give the same time."""
        micros = self.frozen
        self.running = micros is None
        if micros is None:
            micros = time.time_ns() // 1000
            if EPOCH_SECONDS:  # Even adding 0 would make another big integer.
                micros += EPOCH_SECONDS * 1_000_000
        last = unpack("<q", self.stamp)[0]  # `advance` may have run up to a tick ahead.
        if 0 <= last - micros < 1_000_000:
            micros = last + 1
        self.ticks = ticks_ms()
        pack_into("<q", self.stamp, 0, micros)
        self.doubted = False
        return micros

    def _try_now(self) -> bool:
        try:
            self.now()
        except MemoryError:
            return False  # The heap may be locked. The ticks will do until there is room.
        return True

    def advance(self) -> bytearray:
        """Return the time as stored on disk, carried on from `now` by the tick counter."""
        if self.doubted and self._try_now():
            return self.stamp
        ticks = ticks_ms()
        elapsed = (ticks - self.ticks) & TICKS_MASK if self.running else 0
        self.ticks = ticks
        while elapsed:
            step = elapsed if elapsed < _STEP_MS else _STEP_MS
            elapsed -= step
            add64(self.stamp, step * 1000)
        return self.stamp
