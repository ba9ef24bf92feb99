"""Logs the voltage on GPIO34 once a second."""

from lean_logger import Logger
from machine import ADC, Pin
from sd_pins import open_card

sensor = ADC(Pin(34))

Logger(open_card, "time,microvolts").run(lambda: str(sensor.read_uv()))
