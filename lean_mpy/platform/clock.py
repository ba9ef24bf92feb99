"""Microseconds since 1970, whatever the port's epoch, and readable without allocating."""

import time
from struct import pack_into, unpack

from .runtime import EPOCH_SECONDS, TICKS_MASK, const, ticks_ms
from .scans import add64

_STEP_MS = const(1_000_000)  # In microseconds, still a small integer.
_RECENT_NS = const(100_000_000)
_SET_MS = const(2000)  # Some clocks count whole seconds.
_SELDOM_MS = const(60_000)


class Clock:
    frozen: "int | None" = None  # A time that stands still, for reproducible images.

    def __init__(self) -> None:
        self.stamp = bytearray(8)
        self.ticks = 0
        self.running = False
        self.reading = 0  # The real clock's last, in its own terms,
        self.read_at = 0  # and the ticks at that moment.
        self.checked_at = -1

    def refresh(self) -> None:
        """`now`, but with none of its slow sums if the real clock has hardly moved."""
        if not (self.running and 0 <= time.time_ns() - self.reading < _RECENT_NS):
            self.now()

    def follow(self, always: bool) -> None:
        """At a flush: notice if the real clock has been set.

        Reading it allocates on a board, so unless `always`, that is done only at the first
        flush and then once a minute. A locked or full heap puts it off.
        """
        if (
            always
            or self.checked_at < 0
            or (ticks_ms() - self.checked_at) & TICKS_MASK > _SELDOM_MS
        ):
            try:
                if abs(self._drift()) > _SET_MS:
                    self.now()
            except MemoryError:
                return
            self.checked_at = ticks_ms() & TICKS_MASK

    def _drift(self) -> int:
        """How many milliseconds the real clock has gained on the ticks since `now`."""
        return (time.time_ns() - self.reading) // 1_000_000 - (
            (ticks_ms() - self.read_at) & TICKS_MASK
        )

    def now(self) -> int:
        """Read the real clock, which allocates. No two calls in a row give the same time."""
        micros = self.frozen
        self.running, self.checked_at = micros is None, -1
        if micros is None:
            self.reading = time.time_ns()
            micros = self.reading // 1000
            if EPOCH_SECONDS:  # Even adding 0 would make another big integer.
                micros += EPOCH_SECONDS * 1_000_000
        last = unpack("<q", self.stamp)[0]  # `advance` may have run up to a tick ahead.
        if 0 <= last - micros < 1_000_000:
            micros = last + 1
        self.ticks = self.read_at = ticks_ms()
        pack_into("<q", self.stamp, 0, micros)
        return micros

    def advance(self) -> bytearray:
        """Return the time as stored on disk, carried on from `now` by the tick counter."""
        ticks = ticks_ms()
        elapsed = (ticks - self.ticks) & TICKS_MASK if self.running else 0
        self.ticks = ticks
        while elapsed:
            step = elapsed if elapsed < _STEP_MS else _STEP_MS
            elapsed -= step
            add64(self.stamp, step * 1000)
        return self.stamp
