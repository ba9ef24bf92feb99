"""`onewire`, with the test's thermometers on it."""

import _onewire  # type: ignore

from lean_tools.sim.board import thermometers
from lean_tools.sim.board.firmware.pins import name_of


class OneWireError(Exception):
    pass


class OneWire:
    SEARCH_ROM, MATCH_ROM, SKIP_ROM = 0xF0, 0x55, 0xCC
    crc8 = staticmethod(thermometers.crc8)

    def __init__(self, pin: object) -> None:
        self.pin = pin

    def scan(self) -> "list[bytearray]":
        self.reset()
        return [bytearray(sensor.rom) for sensor in thermometers.wire(name_of(self.pin)).sensors]

    def select_rom(self, rom: bytes) -> None:
        self.reset()
        self.write(bytes((self.MATCH_ROM,)) + rom)

    def reset(self, required: bool = False) -> bool:
        return _onewire.reset(self.pin)

    def write(self, buf: bytes) -> None:
        for byte in buf:
            self.writebyte(byte)

    def readinto(self, buf: bytearray) -> None:
        buf[:] = bytes([self.readbyte() for _ in buf])

    def writebyte(self, value: int) -> None:
        _onewire.writebyte(self.pin, value)

    def readbyte(self) -> int:
        return _onewire.readbyte(self.pin)

    def writebit(self, value: int) -> None:
        _onewire.writebit(self.pin, value)

    def readbit(self) -> int:
        return _onewire.readbit(self.pin)
