"""Logs numbered temperatures, and keeps their count in a second file for a quick start."""

import json
import time

import tmp102
from machine import I2C, WDT, Pin

with open("config.json") as file:
    config = json.load(file)

i2c = I2C(0, sda=Pin(4), scl=Pin(5))
watchdog = WDT(timeout=8000)


def rows_so_far() -> int:
    """A cut can fall between the two files, so believe the count only if the size agrees."""
    try:
        with open("/sd/count.txt") as file:
            count, size = map(int, file.read().split())
    except (OSError, ValueError):  # There is no count yet.
        count = size = 0
    with open("/sd/log.csv", "a+") as log:
        log.seek(size)
        return count + sum(1 for _ in log)


count = rows_so_far()
while True:
    count += 1
    with open("/sd/log.csv", "a") as log:
        log.write("%d,%.2f\n" % (count, tmp102.celsius(i2c)))
        size = log.tell()
    with open("/sd/count.txt", "w") as file:
        file.write("%d %d" % (count, size))
    print("saved", count)
    watchdog.feed()
    time.sleep(config["period_seconds"])
