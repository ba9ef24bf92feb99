"""Logs the chip's temperature once a second."""

from lean_logger import Logger
from machine import ADC
from sd_pins import open_card

sensor = ADC(4)  # The chip's own thermometer.


def sample() -> str:
    volts = sensor.read_u16() * 3.3 / 65535
    return "%.1f" % (27 - (volts - 0.706) / 0.001721)


Logger(open_card, "time,celsius").run(sample)
