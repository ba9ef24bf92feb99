"""Logs the voltage on GPIO3 once a second."""

from lean_logger import Logger
from lean_sensors import microvolts
from sd_pins import open_card

Logger(open_card, "time,microvolts").run(lambda: microvolts(3))
