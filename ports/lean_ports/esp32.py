"""An SD card on an ESP32, ESP32-S3 or ESP32-C3, in one call."""

import gc
import sys

from .sdspi import SDCard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    import machine

# For each chip: pins that it lacks, that its flash uses, and that are inputs only; how many.
_CHIPS = {
    "ESP32": ((20, 24, 28, 29, 30, 31), range(6, 12), range(34, 40), 40),
    "ESP32S3": (range(22, 26), range(26, 33), (), 49),
    "ESP32C3": ((), range(14, 18), (), 22),  # Some modules leave 12 and 13 free.
}
_OTHER_CHIP = ((), (), (), 64)
_NATIVE_SPI_SLOT = 2

_native_card: "machine.SDCard | None" = None  # The one that holds the slot.


def chip_of(description: str) -> str:
    """From `sys.implementation._machine`, such as "TinyS3 with ESP32-S3-FN8"."""
    chip = description.split(" ")[-1].replace("-", "")
    return chip[:7] if chip[:7] in _CHIPS else chip


def check_pins(chip: str, sck: int, mosi: int, miso: int, cs: int) -> None:
    """On a chip that is not listed here, the firmware has the last word."""
    missing, flash, inputs, count = _CHIPS.get(chip, _OTHER_CHIP)
    for role, pin in (("sck", sck), ("mosi", mosi), ("miso", miso), ("cs", cs)):
        if not isinstance(pin, int) or not 0 <= pin < count or pin in missing:
            raise ValueError("%s=%r is not a GPIO of the %s" % (role, pin, chip))
        if pin in flash:
            raise ValueError("GPIO%d cannot be %s: it is wired to the flash chip" % (pin, role))
        if pin in inputs and role != "miso":
            raise ValueError("GPIO%d cannot be %s: it is an input only" % (pin, role))
    if len({sck, mosi, miso, cs}) < 4:
        raise ValueError("sck, mosi, miso and cs must be four different pins")


def _take_native_slot(sck: int, mosi: int, miso: int, cs: int, baudrate: int) -> "machine.SDCard":
    """A `machine.SDCard` holds the slot until its `deinit`, and another fails meanwhile."""
    import machine

    global _native_card
    if not hasattr(machine, "SDCard"):
        raise ValueError("this firmware has no machine.SDCard: leave out native=True")
    if _native_card:
        _native_card.deinit()
        _native_card = None
    gc.collect()  # One that failed frees the bus when it is collected. Let that be now.
    _native_card = machine.SDCard(
        slot=_NATIVE_SPI_SLOT, sck=sck, mosi=mosi, miso=miso, cs=cs, freq=baudrate
    )
    return _native_card


def sdcard(
    sck: int = 18,
    mosi: int = 23,
    miso: int = 19,
    cs: int = 5,
    *,
    bus: "int | None" = None,
    native: bool = False,
    baudrate: int = 20_000_000,
    **options: "Any",
) -> "SDCard | machine.SDCard":
    """Pins are GPIO numbers. `native` chooses the firmware's own `machine.SDCard`."""
    from machine import SPI, Pin  # Not above, so that `leanfs deploy` can check pins on a PC.

    chip = chip_of(getattr(sys.implementation, "_machine", ""))
    check_pins(chip, sck, mosi, miso, cs)
    if native and options:
        raise ValueError("machine.SDCard has no option " + ", ".join(options))
    # The pull-up makes an empty socket read as "no card". Pins that are inputs only have none.
    inputs = _CHIPS.get(chip, _OTHER_CHIP)[2]
    data_in = Pin(miso, Pin.IN) if miso in inputs else Pin(miso, Pin.IN, Pin.PULL_UP)
    if native:
        return _take_native_slot(sck, mosi, miso, cs, baudrate)
    if bus is None:
        bus = 1 if chip.startswith("ESP32C") else 2  # The C series has no bus 2.
    select = Pin(cs, Pin.OUT, value=1)
    return SDCard(SPI(bus, sck=Pin(sck), mosi=Pin(mosi), miso=data_in), select, baudrate, **options)
