"""`machine`: its classes, and the ways to sleep and to boot again."""

import struct as _struct

from .. import clock as _clock
from .. import plan as _plan
from .. import power as _power
from .. import thermometers as _thermometers
from ..hardware import card as _card
from ..hardware import halt as _halt
from ..supplies import next_change_us as _next_change_us
from .i2c import I2C, SoftI2C  # noqa: F401
from .pins import ADC, PWM, Pin, Signal  # noqa: F401
from .spi import SPI, SDCard, SoftSPI  # noqa: F401
from .timers import RTC, WDT, Timer  # noqa: F401
from .uart import UART  # noqa: F401

PWRON_RESET, HARD_RESET, WDT_RESET, DEEPSLEEP_RESET, SOFT_RESET = 1, 2, 3, 4, 5
SLEEP, DEEPSLEEP = 2, 4
PIN_WAKE, EXT0_WAKE, EXT1_WAKE, TIMER_WAKE, TOUCHPAD_WAKE, ULP_WAKE = 2, 2, 3, 4, 5, 6

_CAUSES = {
    "reset": HARD_RESET,
    "watchdog": WDT_RESET,
    "deepsleep": DEEPSLEEP_RESET,
    "soft_reset": SOFT_RESET,
}
_DHT_BELOW_ZERO = 0x8000
_frequency = 125_000_000


def reset() -> None:
    _halt("reset")


def soft_reset() -> None:
    _halt("soft_reset")


def reset_cause() -> int:
    return _CAUSES.get(_plan.carried["cause"], PWRON_RESET)


def wake_reason() -> int:
    return _plan.carried["woken_by"]


def _sleep_us(time_ms: "int | None") -> float:
    """With no time given, the next change that the test makes to any pin wakes the board."""
    _plan.carried["woken_by"] = PIN_WAKE if time_ms is None else TIMER_WAKE
    if time_ms is not None:
        return time_ms * 1000
    changes = [_next_change_us(supply) for supply in _plan.pins.values()]
    wake_us = min(changes + [_clock.NEVER])
    if wake_us == _clock.NEVER and _plan.deadline_us is None:
        _halt("end")
    return wake_us - _card.now_us


def lightsleep(time_ms: "int | None" = None) -> None:
    _clock.sleep(_sleep_us(time_ms))


sleep = lightsleep


def deepsleep(time_ms: "int | None" = None) -> None:
    cpu = _clock.cpu
    cpu.masked = True
    cpu.threads[:] = [cpu.running]
    _clock.alarms[:] = [alarm for alarm in _clock.alarms if alarm in _power.own_alarms]
    _clock.sleep(_sleep_us(time_ms))
    _halt("deepsleep")


def idle() -> None:
    """Until the next interrupt, and the system's own comes every millisecond."""
    rung = _clock.cpu.alarms_rung
    _clock.sleep(1000, lambda: _clock.cpu.alarms_rung != rung)


def disable_irq() -> int:
    state, _clock.cpu.masked = _clock.cpu.masked, True
    return int(state)


def enable_irq(state: int) -> None:
    _clock.cpu.masked = bool(state)
    _clock.spend(1)


def freq(hz: "int | None" = None) -> "int | None":
    global _frequency
    if hz is None:
        return _frequency
    _frequency = hz
    return None


def unique_id() -> bytes:
    return b"LEAN-SIM"


def time_pulse_us(pin: Pin, pulse_level: int, timeout_us: int = 1_000_000) -> int:
    """-2 if the pulse does not start in time, and -1 if it does not end."""
    start_us = _card.now_us
    for level, failure in ((pulse_level, -2), (1 - pulse_level, -1)):
        start_us = _card.now_us
        while pin.value() != level:
            end_us = min(_next_change_us(pin.line.supply or {}), start_us + timeout_us)
            _clock.spend(max(end_us - _card.now_us, 0))
            if end_us == start_us + timeout_us:
                return failure
    return int(_card.now_us - start_us)


def dht_readinto(pin: Pin, buf: bytearray) -> None:
    """For a project's own copy of dht.py. It answers as a DHT22."""
    celsius, humidity = _thermometers.climate(pin.line.name)
    tenths = round(abs(celsius) * 10) + (_DHT_BELOW_ZERO if celsius < 0 else 0)
    buf[:4] = _struct.pack(">HH", round(humidity * 10), tenths)
    buf[4] = sum(buf[:4]) % 256
