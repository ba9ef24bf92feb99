"""`machine.Timer`, `WDT` and `RTC`."""

from .. import clock, plan
from ..hardware import card
from ..supplies import as_bytes
from . import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_VIRTUAL = -1
_RTC_MEMORY = 2048
_hardware_timers: "dict[int, clock.Alarm]" = {}


class Timer:
    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, id: int = _VIRTUAL, **options: "Any") -> None:
        if id == _VIRTUAL:
            self._alarm = clock.Alarm(self._ring)
        else:
            self._alarm = _hardware_timers.setdefault(id, clock.Alarm(self._ring))
        if options:
            self.init(**options)

    def init(
        self,
        *,
        mode: int = PERIODIC,
        period: int = 0xFFFFFFFF,
        freq: "float | None" = None,
        tick_hz: int = 1000,
        callback: "Callable[[Timer], object] | None" = None,
        hard: bool = False,
    ) -> None:
        self._mode = mode
        self._callback = callback
        self._period_us = max(1e6 / freq if freq else period * 1e6 / tick_hz, 1)
        self._alarm.action = self._ring
        self._alarm.set(card.now_us + self._period_us)

    def _ring(self) -> None:
        if self._mode == self.PERIODIC:
            self._alarm.set(self._alarm.at_us + self._period_us)
        if self._callback:
            clock.schedule(self._callback, self)

    def deinit(self) -> None:
        self._alarm.cancel()


class WDT:
    _timeout_us = 0  # There is one watchdog, so the latest setting holds.

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if id:
            raise ValueError("WDT(%d) doesn't exist" % id)
        WDT._timeout_us = timeout * 1000
        self.feed()

    def feed(self) -> None:
        clock.watchdog.feed(WDT._timeout_us)
        clock.poll()


class RTC:
    def __init__(self, id: int = 0) -> None:
        pass

    def datetime(self, datetimetuple: "tuple[int, ...] | None" = None) -> "tuple[int, ...] | None":
        if datetimetuple is None:
            year, month, day, hour, minute, second, weekday, _ = time.localtime()
            return year, month, day, weekday, hour, minute, second, 0
        year, month, day, _, hour, minute, second, _ = datetimetuple
        seconds = time.mktime((year, month, day, hour, minute, second, 0, 0))
        plan.carried["clock_us"] = seconds * 1_000_000 - int(card.now_us)
        return None

    def init(self, datetime: "tuple[int, ...]") -> None:
        """Its tuple has no weekday."""
        year, month, day, hour, minute, second, _, _ = datetime
        self.datetime((year, month, day, 0, hour, minute, second, 0))

    def memory(self, data: "Any" = None) -> "bytes | None":
        """Lasts through deep sleep and resets, but not through a power cut."""
        if data is None:
            return bytes.fromhex(plan.carried["rtc_memory"])
        if len(as_bytes(data)) > _RTC_MEMORY:
            raise ValueError("buffer too long")
        plan.carried["rtc_memory"] = as_bytes(data).hex()
        return None
