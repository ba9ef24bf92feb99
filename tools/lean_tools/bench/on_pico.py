"""Runs on the emulated Pico: our whole stack against VfsFat on the stock driver.

Partition 1 of the card holds FAT and partition 2 LEAN, each with 1,000 files in /d.
"""

import gc
import json
import os
import time

import micropython
import vfs
from machine import SPI, Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_BAUDRATE = 24_000_000
ROW = b"0123456789abcde," * 3 + b"0123456789abcde\n"
PAGE = bytearray(ROW * 64)


def report(name: str, value: float) -> None:
    print(json.dumps([name, value]))


def mount(stack: str, buffer_size: int = 10240) -> None:
    spi, cs = SPI(0, sck=Pin(18), mosi=Pin(19), miso=Pin(16)), Pin(17, Pin.OUT, value=1)
    if stack == "fat":
        stock = __import__("sdcard")
        os.mount(vfs.VfsFat(stock.SDCard(spi, cs, _BAUDRATE)), "/sd")
    else:
        from lean_mpy import LeanVfs
        from lean_ports.sdspi import SDCard

        os.mount(LeanVfs(SDCard(spi, cs, _BAUDRATE), buffer_size=buffer_size), "/sd")


def timed(name: str, path: str, mode: str, count: int, step: "Callable[[Any], object]") -> None:
    """Report microseconds a step, the closing flush included."""
    with open(path, mode) as file:
        step(file)
        file.flush()
        gc.collect()
        start = time.ticks_us()
        for _ in range(count):
            step(file)
        file.flush()
        report(name, time.ticks_diff(time.ticks_us(), start) / count)


def flushed_row(file: "Any") -> None:
    file.write(ROW)
    file.flush()


def reopen(stack: str) -> None:
    start = 0
    for i in range(14):
        if i == 4:  # Past the lookups that build our index.
            start = time.ticks_us()
        with open("/sd/d/sensor-2026-%04d.csv" % (i * 379 % 1000), "ab") as file:
            file.write(ROW)
    report(stack + " reopen", time.ticks_diff(time.ticks_us(), start) / 10)


def speed(stack: str) -> None:
    mount(stack)
    timed(stack + " flush_64", "/sd/flush", "ab", 96, flushed_row)
    timed(stack + " write_64", "/sd/rows", "ab", 2048, lambda file: file.write(ROW))
    timed(stack + " write_4k", "/sd/pages", "wb", 48, lambda file: file.write(PAGE))
    timed(stack + " read_4k", "/sd/pages", "rb", 48, lambda file: file.readinto(PAGE))
    reopen(stack)
    os.umount("/sd")


def memory(buffer_size: int = 10240) -> None:
    gc.collect()
    before = gc.mem_alloc()
    mount("lean", buffer_size)
    with open("/sd/memory%d" % buffer_size, "a+b") as file:
        flushed_row(file)
        gc.collect()
        report("heap %d" % buffer_size, gc.mem_alloc() - before)
        file.seek(0)
        piece = bytearray(100)
        micropython.heap_lock()
        for _ in range(200):
            flushed_row(file)
        micropython.heap_unlock()
        file.seek(0)
        micropython.heap_lock()
        for _ in range(100):
            file.readinto(piece)
        micropython.heap_unlock()
        report("locked_rows", file.seek(0, 2) // len(ROW) - 1)
    os.umount("/sd")
