"""Mounts the card before main.py starts."""

import os

from lean_mpy import LeanVfs
from lean_ports import rp2

os.mount(LeanVfs(rp2.sdcard(sck=18, mosi=19, miso=16, cs=17)), "/sd")
