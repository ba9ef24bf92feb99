"""An SD card on an ESP32 or ESP32-S3, in one call."""

import sys

import machine
from machine import SPI, Pin

from .sdspi import SDCard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# For each chip: pins that it lacks, that its flash uses, and that are inputs only; how many.
_CHIPS = {
    "ESP32": ((20, 24, 28, 29, 30, 31), range(6, 12), range(34, 40), 40),
    "ESP32S3": (range(22, 26), range(26, 33), (), 49),
}
_NATIVE_SPI_SLOT = 2


def _chip() -> str:
    return getattr(sys.implementation, "_machine", "").split(" ")[-1].replace("-", "")


def check_pins(chip: str, sck: int, mosi: int, miso: int, cs: int) -> None:
    """On a chip that is not listed here, the firmware has the last word."""
    missing, flash, inputs, count = _CHIPS.get(chip, ((), (), (), 64))
    for role, pin in (("sck", sck), ("mosi", mosi), ("miso", miso), ("cs", cs)):
        if not isinstance(pin, int) or not 0 <= pin < count or pin in missing:
            raise ValueError("%s=%r is not a GPIO of the %s" % (role, pin, chip))
        if pin in flash:
            raise ValueError("GPIO%d cannot be %s: it is wired to the flash chip" % (pin, role))
        if pin in inputs and role != "miso":
            raise ValueError("GPIO%d cannot be %s: it is an input only" % (pin, role))
    if len({sck, mosi, miso, cs}) < 4:
        raise ValueError("sck, mosi, miso and cs must be four different pins")


def sdcard(
    sck: int = 18,
    mosi: int = 23,
    miso: int = 19,
    cs: int = 5,
    *,
    bus: int = 2,
    native: bool = False,
    baudrate: int = 20_000_000,
    **options: "Any",
) -> "Any":
    """Pins are GPIO numbers. `native` chooses the firmware's own `machine.SDCard`."""
    check_pins(_chip(), sck, mosi, miso, cs)
    if native:
        if options:
            raise ValueError("machine.SDCard has no option " + ", ".join(options))
        return machine.SDCard(
            slot=_NATIVE_SPI_SLOT, sck=sck, mosi=mosi, miso=miso, cs=cs, freq=baudrate
        )
    select = Pin(cs, Pin.OUT, value=1)
    spi = SPI(bus, sck=Pin(sck), mosi=Pin(mosi), miso=Pin(miso))
    return SDCard(spi, select, baudrate, **options)
