"""The DS18B20s on a pin, a time slot at a time, and a DHT's reading."""

import struct

from . import clock, plan, supplies

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    Talk = Generator[int, int, bytes]  # It yields the level that it drives, and gets the line's.

_ROOM_CELSIUS = 21
_ROOM_HUMIDITY = 45
_POWER_ON_CELSIUS = 85
_FAMILY = 0x28
_READ_ROM, _MATCH_ROM, _SEARCH_ROM = 0x33, 0x55, 0xF0
_CONVERT, _WRITE_SCRATCHPAD, _READ_SCRATCHPAD = 0x44, 0x4E, 0xBE
_CRC_POLYNOMIAL = 0x8C
_RELEASED = 1
_DHT_US = 272_000


def bits(data: bytes) -> "list[int]":
    return [byte >> place & 1 for byte in data for place in range(8)]


def crc8(data: bytes) -> int:
    crc = 0
    for bit in bits(data):
        crc = (crc >> 1) ^ (_CRC_POLYNOMIAL if (crc ^ bit) & 1 else 0)
    return crc


def _sealed(data: bytes) -> bytes:
    return data + bytes((crc8(data),))


def _send(data: bytes) -> "Talk":
    for bit in bits(data):  # A list takes no `send`.
        yield bit
    return b""


def _receive(count: int) -> "Talk":
    data = bytearray(count)
    for place in range(8 * count):
        data[place // 8] |= (yield _RELEASED) << place % 8
    return bytes(data)


class _Ds18b20:
    def __init__(self, name: str, serial: int) -> None:
        self.rom = _sealed(struct.pack("<BIH", _FAMILY, serial, 0))
        self._name = name
        self._celsius = _POWER_ON_CELSIUS
        self._settings = b"\x4b\x46\x7f"  # Two alarm limits, and 12 bits.

    def _is_chosen(self) -> "Generator[int, int, bool]":
        (command,) = yield from _receive(1)
        if command == _MATCH_ROM:
            return (yield from _receive(8)) == self.rom
        if command == _READ_ROM:
            yield from _send(self.rom)
        elif command == _SEARCH_ROM:
            for bit in bits(self.rom):
                yield bit
                yield 1 - bit
                if (yield _RELEASED) != bit:
                    return False
        return True

    def talk(self) -> "Talk":
        """From a reset to the next."""
        if (yield from self._is_chosen()):
            (command,) = yield from _receive(1)
            if command == _CONVERT:
                supply = plan.ds18x20.get(self._name, {"changes": ()})
                self._celsius = supplies.reading("ds18x20 " + self._name, supply, _ROOM_CELSIUS)
            elif command == _WRITE_SCRATCHPAD:
                self._settings = yield from _receive(3)
            elif command == _READ_SCRATCHPAD:
                sixteenths = struct.pack("<h", round(self._celsius * 16))
                yield from _send(_sealed(sixteenths + self._settings + b"\xff\x0c\x10"))
        while True:
            yield _RELEASED


class Wire:
    def __init__(self, pin: str) -> None:
        names = sorted(name for name in plan.ds18x20 if name.split(" ")[0] == pin) or [pin]
        self.sensors = [_Ds18b20(name, serial + 1) for serial, name in enumerate(names)]
        self.reset()

    def reset(self) -> None:
        self._talks = [sensor.talk() for sensor in self.sensors]
        self._driven = [next(talk) for talk in self._talks]

    def slot(self, bit: int) -> int:
        """Anyone may pull the line low, so to read is to write a 1."""
        level = min(bit, *self._driven)
        self._driven = [talk.send(level) for talk in self._talks]
        return level


_wires: "dict[str, Wire]" = {}


def wire(pin: str) -> Wire:
    if pin not in _wires:
        _wires[pin] = Wire(pin)
    return _wires[pin]


def climate(pin: str) -> "tuple[float, float]":
    """A DHT's degrees Celsius and relative humidity."""
    clock.sleep(_DHT_US)
    supply = plan.dht.get(pin, {"changes": ()})
    return supplies.reading("dht " + pin, supply, (_ROOM_CELSIUS, _ROOM_HUMIDITY))
