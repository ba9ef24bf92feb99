"""`lean_ports.esp32` against a stand-in for `machine` that has the firmware's limits."""

import gc
import sys

from harness import raises
from sd_driver import round_trip, slot

from lean_ports import esp32


class Firmware:
    """Stands in for `machine` within its `with` block."""

    def __init__(self, description, buses=(1, 2)):
        self.description = description
        self.buses = buses
        self.pulled_up = []
        self.holder = None
        self.card = slot()
        firmware = self

        class Pin:
            IN, OUT, PULL_UP = 1, 3, 2

            def __init__(self, number, mode=None, pull=None, value=None):
                if pull == Pin.PULL_UP:
                    firmware.pulled_up.append(number)

            def init(self, mode, value):
                self(value)

            def __call__(self, level):
                firmware.card.cs(level)

        class SDCard:
            def __init__(self, **pins):
                if firmware.holder:
                    raise OSError(-259, "ESP_ERR_INVALID_STATE")
                firmware.holder = self

            def deinit(self):
                if firmware.holder is self:
                    firmware.holder = None

        self.Pin, self.SDCard = Pin, SDCard

    def SPI(self, bus, **pins):
        if bus not in self.buses:
            raise ValueError("SPI(%d) doesn't exist" % bus)
        self.bus = bus
        return self.card.spi

    def __enter__(self):
        sys.modules["machine"] = self
        self.chip_of = esp32.chip_of
        esp32.chip_of = lambda _: self.chip_of(self.description)
        return self

    def __exit__(self, *_):
        del sys.modules["machine"]
        esp32.chip_of = self.chip_of


def test_each_chip_gets_a_bus_that_it_has_and_a_pull_up():
    for description, buses, pins, pulled_up in (
        ("Generic ESP32 module with ESP32", (1, 2), (18, 23, 19, 5), [19]),
        ("Generic ESP32 module with ESP32", (1, 2), (18, 23, 35, 5), []),
        ("TinyS3 with ESP32-S3-FN8", (1, 2), (12, 11, 13, 10), [13]),
        ("ESP32C3 module with ESP32C3", (1,), (4, 6, 5, 7), [5]),
    ):
        with Firmware(description, buses) as firmware:
            round_trip(esp32.sdcard(*pins, ticks_ms=firmware.card.ticks_ms))
            assert (firmware.bus, firmware.pulled_up) == (buses[-1], pulled_up)


def test_the_native_driver_can_be_opened_again():
    with Firmware("Generic ESP32 module with ESP32") as firmware:
        cards = [esp32.sdcard(native=True) for _ in range(3)]
        gc.collect()
        assert firmware.holder is cards[-1] and firmware.pulled_up == [19] * 3
        del firmware.SDCard
        with raises(ValueError, "no machine.SDCard"):
            esp32.sdcard(native=True)
