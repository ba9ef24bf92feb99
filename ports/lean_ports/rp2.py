"""An SD card on an RP2040 or RP2350, in one call."""

from .sdspi import SDCard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The chip routes SPI in groups of four pins, and changes bus every eight.
_ROLES = {"miso": 0, "sck": 2, "mosi": 3}


def bus_for(sck: int, mosi: int, miso: int, cs: int) -> int:
    """Return the hardware SPI bus that these GPIO numbers belong to."""
    pins = {"sck": sck, "mosi": mosi, "miso": miso, "cs": cs}
    for role, pin in pins.items():
        if not isinstance(pin, int) or not 0 <= pin < 48:
            raise ValueError("%s=%r is not a GPIO number" % (role, pin))
    if len(set(pins.values())) < 4:
        raise ValueError("sck, mosi, miso and cs must be four different pins")
    bus = sck >> 3 & 1
    for role in ("sck", "mosi", "miso"):
        fit = [
            n for n in range(30) if n & 3 == _ROLES[role] and (role == "sck" or n >> 3 & 1 == bus)
        ]
        if pins[role] & 3 != _ROLES[role] or pins[role] >> 3 & 1 != bus:
            choices = ", ".join("GP%d" % n for n in fit)
            raise ValueError("GP%d cannot be %s here: use %s" % (pins[role], role, choices))
    return bus


def sdcard(sck: int = 18, mosi: int = 19, miso: int = 16, cs: int = 17, **options: "Any") -> SDCard:
    """Pins are GPIO numbers. Other options go to `SDCard`."""
    from machine import SPI, Pin  # Not above, so that `leanfs deploy` can check pins on a PC.

    bus = bus_for(sck, mosi, miso, cs)
    select = Pin(cs, Pin.OUT, value=1)
    # The pull-up makes an empty socket read as "no card" rather than as noise.
    data_in = Pin(miso, Pin.IN, Pin.PULL_UP)
    return SDCard(SPI(bus, sck=Pin(sck), mosi=Pin(mosi), miso=data_in), select, **options)
