"""Logs the chip's temperature once a second."""

from lean_logger import Logger
from lean_sensors import chip_celsius
from sd_pins import open_card

Logger(open_card, "time,celsius").run(chip_celsius)
