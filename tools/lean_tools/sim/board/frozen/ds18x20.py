"""`ds18x20`. As on a board, a sensor reads 85 degrees until its first `convert_temp`."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from onewire import OneWire

_SKIP_ROM_AND_CONVERT = b"\xcc\x44"
_WRITE_SCRATCHPAD, _READ_SCRATCHPAD = b"\x4e", b"\xbe"


class DS18X20:
    def __init__(self, onewire: "OneWire") -> None:
        self.ow = onewire

    def scan(self) -> "list[bytearray]":
        return self.ow.scan()

    def convert_temp(self) -> None:
        self.ow.reset()
        self.ow.write(_SKIP_ROM_AND_CONVERT)

    def read_temp(self, rom: bytes) -> float:
        return struct.unpack_from("<h", self.read_scratch(rom))[0] / 16

    def read_scratch(self, rom: bytes) -> bytearray:
        scratchpad = bytearray(9)
        self.ow.select_rom(rom)
        self.ow.write(_READ_SCRATCHPAD)
        self.ow.readinto(scratchpad)
        if self.ow.crc8(scratchpad):
            raise Exception("CRC error")
        return scratchpad

    def write_scratch(self, rom: bytes, buf: bytes) -> None:
        self.ow.select_rom(rom)
        self.ow.write(_WRITE_SCRATCHPAD + buf)
