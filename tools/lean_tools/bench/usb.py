"""The USB drive on the emulated Pico: its speed, its heap, and how long it holds a logger up."""

import random
import re
import shutil
import struct
import tempfile
import time
from pathlib import Path

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice

from ..deployment import bundle, catalogue, sources
from ..emulation.computer import Computer
from ..emulation.usb_bus import FULL_SPEED_NANOS, UsbBus, plugged_in
from .table import Table

_FILES = 1000
_LARGE_BYTES = 2 << 20
_SMALL_FILES = 100
_CLUSTER_SECTORS = 8  # A small file fits in one.
_NO_BUS_TIME_NANOS = 1000
_SERIAL_OUT = 2
_SLOT = 32

# A row each 100 ms. Between rows it watches the clock, and reports when the computer sends a byte.
_PROGRAM = """
import gc, os, select, sys, time, sd_pins
from lean_mpy import LeanVfs
os.mount(LeanVfs(sd_pins.open_card()), "/sd")
log = open("/sd/log.csv", "a")
asked = select.poll()
asked.register(sys.stdin)
def heap():
    gc.collect()
    return gc.mem_alloc()
def row():
    log.write("2026-01-01 00:00:00,21.5\\n")
    log.flush()
row()
before = heap()
from lean_ports.usb_drive import UsbDrive
drive = UsbDrive("/sd")
print("heap", heap() - before, "held 0")
held = 0
while True:
    row()
    start = last = time.ticks_ms()
    while time.ticks_diff(last, start) < 100:
        now = time.ticks_ms()
        held, last = max(held, time.ticks_diff(now, last)), now
    if asked.poll(0)[0][1] & select.POLLIN:
        sys.stdin.read(1)
        print("heap", heap() - before, "held", held)
        held = 0
"""


def _fill(image: Path) -> None:
    """Daily logs of uneven sizes, as `Logger` names them. The first is large."""
    with ImageDevice(str(image), 1 << 30) as device:
        LeanVfs.mkfs(device)
        fs = LeanVfs(device)
        for day in range(_FILES - 1):
            seconds = 1_600_041_599 + 86_400 * day
            path = time.strftime(f"/{day + 1:06}-%Y-%m-%d.csv", time.gmtime(seconds))
            with fs.open(path, "wb") as file:
                file.write(
                    random.Random(day).randbytes(2000 + day * 37 % 2000 if day else _LARGE_BYTES)
                )
            fs.utime(path, (seconds, seconds))
        fs.umount()


def _report(bus: UsbBus, number: int) -> tuple[int, int]:
    if number:
        bus.send(_SERIAL_OUT, b"?")
    while len(found := re.findall(r"heap (\d+) held (\d+)\n", bus.pico.printed)) <= number:
        bus.wait(100)
    return int(found[number][0]), int(found[number][1])


def _seconds_to_read(computer: Computer, sector: int, count: int) -> float:
    card = computer.bus.pico.card
    start = card.now_us
    computer.read(sector, count)
    return (card.now_us - start) / 1e6


def _measure(flash: Path, image: Path, packet_nanos: int) -> dict[str, float]:
    with plugged_in(_PROGRAM, flash, image, packet_nanos) as bus:
        card, computer = bus.pico.card, Computer(bus)
        idle_heap, _ = _report(bus, 0)
        start = card.now_us
        computer.plug_in()
        computer.await_medium()
        ready = card.now_us
        reserved, fats, slots, fat = struct.unpack_from("<HBH3xH", computer.read(0, 1), 14)
        data = reserved + fats * fat + slots // 16
        root = computer.read(0, data)[-slots * _SLOT :]
        listed = card.now_us
        _, held_at_first = _report(bus, 1)
        large_seconds = _seconds_to_read(computer, data, _LARGE_BYTES // 512)
        _, held_by_large = _report(bus, 2)
        small = data + _LARGE_BYTES // 512
        small_seconds = _seconds_to_read(computer, small, _SMALL_FILES * _CLUSTER_SECTORS)
        heap, held_by_small = _report(bus, 3)
    return {
        "files shown": root[::_SLOT].count(b"~"),  # Each short name starts with one.
        "heap before a computer appears, bytes": idle_heap,
        f"heap with {_FILES:,} files, bytes": heap,
        "until the drive appears, s": round((ready - start) / 1e6, 1),
        "reading both FATs and the whole folder, s": round((listed - ready) / 1e6, 1),
        "longest hold-up until then, ms": held_at_first,
        "reading a large file, KB/s": round(_LARGE_BYTES / large_seconds / 1000),
        "longest hold-up by a large file, ms": held_by_large,
        f"reading {_SMALL_FILES} small files, s": round(small_seconds, 1),
        "longest hold-up by small files, ms": held_by_small,
    }


def table() -> Table:
    with tempfile.TemporaryDirectory() as scratch:
        flash, image = Path(scratch, "flash"), Path(scratch, "card.img")
        bundle.write_bundle(flash / "lib", catalogue.MODELS["pico"].mpy, [sources.USB_DRIVE])
        shutil.copy(sources.BOARDS / "pico/sd_pins.py", flash)
        _fill(image)
        wires = {"no time on the wire": _NO_BUS_TIME_NANOS, "full-speed USB": FULL_SPEED_NANOS}
        return {name: _measure(flash, image, nanos) for name, nanos in wires.items()}
