"""Wakes once a minute, logs one row, and sleeps. Copy it to a Pico as main.py."""

import time

import machine
from lean_sensors import chip_celsius
from sd_pins import open_card

from lean_mpy.ring import RingLog

PERIOD_MS = 60_000
HEADER = "time,celsius"

try:
    log = RingLog(open_card(), "/ring", files=16, file_size=1 << 20, header=HEADER)  # type: ignore
    with log:
        now = "%04d-%02d-%02d %02d:%02d:%02d" % time.localtime()[:6]
        print(now, chip_celsius(), sep=",", file=log)
except OSError as fault:
    # A deep sleep empties memory, so a row cannot wait there for a card that is out.
    print("this row is lost:", fault)
# The board boots at each wake, and its ticks start there: take off the time spent awake.
machine.deepsleep(PERIOD_MS - time.ticks_ms() % PERIOD_MS)  # type: ignore
