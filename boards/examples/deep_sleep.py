"""Wakes once a minute, logs one row, and sleeps. Copy it to a Pico as main.py."""

import time

import machine
from lean_logger import Logger, timestamp
from lean_sensors import chip_celsius
from sd_pins import open_card

PERIOD_MS = 60_000

logger = Logger(open_card, "time,celsius")
# A deep sleep empties memory, so a row cannot wait there for a card that is out.
if not logger.log(timestamp() + "," + chip_celsius()):
    print("this row is lost")
logger.close()
# The board boots at each wake, and its ticks start there: take off the time spent awake.
machine.deepsleep(PERIOD_MS - time.ticks_ms() % PERIOD_MS)  # type: ignore
