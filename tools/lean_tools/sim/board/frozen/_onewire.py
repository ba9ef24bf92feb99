"""What a project's own copy of onewire.py is built on."""

from lean_tools.sim.board import clock, thermometers
from lean_tools.sim.board.firmware.pins import name_of

_RESET_US = 960
_SLOT_US = 70

crc8 = thermometers.crc8


def reset(pin: object) -> bool:
    clock.spend(_RESET_US)
    thermometers.wire(name_of(pin)).reset()
    return True


def writebit(pin: object, bit: int) -> int:
    clock.spend(_SLOT_US)
    return thermometers.wire(name_of(pin)).slot(bit)


def readbit(pin: object) -> int:
    return writebit(pin, 1)


def writebyte(pin: object, byte: int) -> None:
    for bit in thermometers.bits(bytes((byte,))):
        writebit(pin, bit)


def readbyte(pin: object) -> int:
    return sum(readbit(pin) << place for place in range(8))
