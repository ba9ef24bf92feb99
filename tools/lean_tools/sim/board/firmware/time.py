"""`time`, on the simulated clock: sleeping takes no real time."""

import os as _os
import time as _real

from .. import clock as _clock
from ..plan import carried as _carried

_TICKS_PERIOD = 1 << 30

_os.putenv("TZ", "UTC")  # type: ignore  # A board has no time zone.


def sleep(seconds: float) -> None:
    _clock.sleep(seconds * 1e6)


def sleep_ms(ms: int) -> None:
    _clock.sleep(ms * 1000)


def sleep_us(us: int) -> None:
    _clock.sleep(us)


def ticks_ms() -> int:
    return _clock.read(1000) // 1000 % _TICKS_PERIOD


def ticks_us() -> int:
    return _clock.read() % _TICKS_PERIOD


ticks_cpu = ticks_us


def ticks_add(ticks: int, delta: int) -> int:
    if not -_TICKS_PERIOD // 2 < delta < _TICKS_PERIOD // 2:
        raise OverflowError("ticks interval overflow")
    return (ticks + delta) % _TICKS_PERIOD


def ticks_diff(ticks1: int, ticks2: int) -> int:
    return (ticks1 - ticks2 + _TICKS_PERIOD // 2) % _TICKS_PERIOD - _TICKS_PERIOD // 2


def time_ns() -> int:
    return (_clock.read() + _carried["clock_us"]) * 1000


def time() -> int:
    return time_ns() // 10**9


def gmtime(secs: "int | None" = None) -> "tuple[int, ...]":
    return _real.gmtime(time() if secs is None else secs)[:8]


localtime = gmtime


def mktime(local_time: "tuple[int, ...]") -> int:
    return int(_real.mktime(local_time))  # type: ignore
