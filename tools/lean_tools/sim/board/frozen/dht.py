"""`dht`. Both readings are 0 until the first `measure`."""

from lean_tools.sim.board import thermometers
from lean_tools.sim.board.firmware.pins import name_of


class DHT22:
    def __init__(self, pin: object) -> None:
        self.pin = pin
        self._celsius = self._humidity = 0.0

    def measure(self) -> None:
        self._celsius, self._humidity = thermometers.climate(name_of(self.pin))

    def temperature(self) -> float:
        return self._rounded(self._celsius)

    def humidity(self) -> float:
        return self._rounded(self._humidity)

    def _rounded(self, value: float) -> float:
        return round(float(value), 1)


class DHT11(DHT22):
    def _rounded(self, value: float) -> int:
        return int(value)
