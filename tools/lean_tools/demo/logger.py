"""Runs on MicroPython: the logger that `leanfs demo` cuts off."""

import math
import os
import sys

from machine import SPI, Pin

from lean_mpy import LeanVfs
from lean_ports.sdspi import SDCard

sd = SDCard(SPI(0), Pin(17))
os.mount(LeanVfs(sd), "/sd")

with open("/sd/log.csv", "a+") as log:
    log.seek(0)
    rows = sum(1 for _ in log)
    print("%s: found %d rows" % (sys.version.split("; ")[-1], rows))
    if not rows:
        for row in range(1, 1000):
            print("%d,%.1f,%d" % (row, 20 + 5 * math.sin(row / 20), 60 + row % 13), file=log)
            log.flush()
            print("flushed", row)
os.umount("/sd")
