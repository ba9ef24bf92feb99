"""Stand-ins for `busio.SPI` and `digitalio.DigitalInOut`, for CircuitPython's drivers."""

from typing import Any

from .card.card import SimulatedCard


class BusioSPI:
    def __init__(self, card: SimulatedCard) -> None:
        self._spi = card.spi

    def try_lock(self) -> bool:
        return True

    def unlock(self) -> None:
        """There is nobody to share the bus with."""

    def configure(self, **settings: Any) -> None:
        self._spi.init(**settings)

    def write(self, buf: Any, *, start: int = 0, end: int | None = None) -> None:
        self._spi.write(memoryview(buf)[start:end])

    def readinto(
        self, buf: Any, *, start: int = 0, end: int | None = None, write_value: int = 0
    ) -> None:
        self._spi.readinto(memoryview(buf)[start:end], write_value)


class DigitalInOut:
    def __init__(self, card: SimulatedCard) -> None:
        self._cs = card.cs

    def switch_to_output(self, value: bool = False) -> None:
        self._cs(value)

    @property
    def value(self) -> bool:
        return bool(self._cs())

    @value.setter
    def value(self, level: bool) -> None:
        self._cs(level)
