"""Runs on the emulated Pico: everyday programs. Each prints its figures as unit, title and value.

`system` is a column of the table: LEAN, or FAT on micropython-lib's driver or on ours.
"""

import gc
import json
import os
from time import sleep_ms, ticks_diff, ticks_us

import micropython
import vfs
from machine import SPI, Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from lean_mpy.ring import RingLog

_BAUDRATE = 24_000_000
_PAUSE_MS = 300  # Long enough for LEAN to ask whether the card was changed.
_LINE = "1789603200,greenhouse,19.25,64.0,1008.7,ok\n"
_RECORD = b"0123456789abcde," * 4
_SETTINGS = {"probe%d" % n: ["on", 100 + n, 0.25] for n in range(20)}


def open_card(system: str) -> "Any":
    if system == "FAT, stock driver":
        from sdcard import SDCard  # type: ignore
    else:
        from lean_ports.sdspi import SDCard
    bus = SPI(0, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
    return SDCard(bus, Pin(17, Pin.OUT, value=1), _BAUDRATE)


def mount(system: str, buffer_size: int = 0) -> None:
    card = open_card(system)
    if system == "LEAN":
        from lean_mpy import LeanVfs

        os.mount(LeanVfs(card, buffer_size=buffer_size) if buffer_size else LeanVfs(card), "/sd")
    else:
        os.mount(vfs.VfsFat(card), "/sd")  # type: ignore


def report(unit: str, title: str, value: float) -> None:
    print(json.dumps((unit, title, value)))


def heap_in_use() -> int:
    gc.collect()
    return gc.mem_alloc()


def repeat(
    title: str, times: int, step: "Callable[[], object]", last: "Callable[[], object] | None" = None
) -> None:
    """Back to back. The first step is not timed; `last`, such as a flush, is."""
    step()
    gc.collect()
    began = ticks_us()
    for _ in range(times):
        step()
    if last:
        last()
    report("µs", title, ticks_diff(ticks_us(), began) / times)


def repeat_slowly(title: str, step: "Callable[[], object]") -> None:
    """Enough rows to fill two sectors, each after a pause."""
    spent = []
    gc.collect()
    for _ in range(25):
        sleep_ms(_PAUSE_MS)
        began = ticks_us()
        step()
        spent.append(ticks_diff(ticks_us(), began))
    report("µs", title + ", after a pause", sum(spent[1:]) / len(spent[1:]))


def append(path: str) -> None:
    with open(path, "a") as file:
        file.write(_LINE)


def save_settings() -> None:
    with open("/sd/config.json", "w") as file:
        json.dump(_SETTINGS, file)


def load_settings() -> object:
    with open("/sd/config.json") as file:
        return json.load(file)


def shuffle_names() -> None:
    open("/sd/upload.part", "w").close()
    os.rename("/sd/upload.part", "/sd/upload.done")
    os.remove("/sd/upload.done")


def wake(system: str) -> None:
    began = ticks_us()
    mount(system)
    append("/sd/sleepy.csv")
    os.umount("/sd")
    report("µs", "Wake: import, mount, one row, unmount", ticks_diff(ticks_us(), began))


def text(system: str) -> None:
    at_boot = heap_in_use()
    mount(system)
    with open("/sd/day.csv", "a") as log:
        repeat_slowly("Text row + `flush`", lambda: (log.write(_LINE), log.flush()))
        report("bytes", "Heap while logging", heap_in_use() - at_boot)
        repeat("Text `write`", 400, lambda: log.write(_LINE), log.flush)
        row = _LINE[:-1]
        repeat('Text `write` of `row + "\\n"`', 400, lambda: log.write(row + "\n"), log.flush)
        title = "`print` of four fields"
        repeat(title, 200, lambda: print(8603200, 19.5, 64, 1008, sep=",", file=log), log.flush)
    repeat_slowly("Open, append, close", lambda: append("/sd/events.csv"))
    with open("/sd/day.csv") as log:
        repeat("`readline`", 400, log.readline)
        assert log.readline() == _LINE
    with open("/sd/day.csv", "rb") as raw:
        repeat("`read(512)`", 32, lambda: raw.read(512))
    repeat("`json.dump` of 20 settings", 4, save_settings)
    repeat("`json.load` of them", 4, load_settings)
    assert load_settings() == _SETTINGS
    repeat("`stat`", 10, lambda: os.stat("/sd/day.csv"))
    repeat("Create, rename, remove", 4, shuffle_names)
    assert "day.csv" in os.listdir("/sd") and os.statvfs("/sd")[3]
    report("bytes", "Heap after all the text work", heap_in_use() - at_boot)
    os.umount("/sd")


def binary(system: str) -> None:
    mount(system)
    sector, page = bytearray(_RECORD * 8), bytearray(_RECORD * 64)
    with open("/sd/sectors.bin", "wb") as file:
        repeat("512 B `write`", 128, lambda: file.write(sector), file.flush)
    with open("/sd/pages.bin", "wb") as file:
        repeat("4 KiB `write`", 48, lambda: file.write(page), file.flush)
    page = bytearray(len(page))
    with open("/sd/pages.bin", "rb") as file:
        repeat("4 KiB `readinto`", 48, lambda: file.readinto(page))
    assert page == _RECORD * 64
    os.umount("/sd")


def open_ring() -> "RingLog":
    card = open_card("LEAN")
    from lean_mpy.ring import RingLog

    return RingLog(card, "/ring", files=4, file_size=256 << 10)


def ring_wake() -> None:
    began = ticks_us()
    with open_ring() as log:
        log.write(_LINE)
    report("µs", "Wake: import, open, one row, close", ticks_diff(ticks_us(), began))


def ring_day() -> None:
    at_boot = heap_in_use()
    with open_ring() as log:
        repeat_slowly("Text row + `flush`", lambda: (log.write(_LINE), log.flush()))
        report("bytes", "Heap in bytes", heap_in_use() - at_boot)
        repeat("Text `write`", 400, lambda: log.write(_LINE), log.flush)
        row = _LINE[:-1]
        repeat('Text `write` of `row + "\\n"`', 400, lambda: log.write(row + "\n"), log.flush)
        title = "`print` of four fields"
        repeat(title, 200, lambda: print(8603200, 19.5, 64, 1008, sep=",", file=log), log.flush)
        page = bytearray(_RECORD * 64)
        repeat("4 KiB `write`", 48, lambda: log.write(page), log.flush)


def crowded(system: str) -> None:
    """pico.py has made the files."""
    mount(system)
    paths = ["/sd/many/sensor-2026-%04d.csv" % (n * 379 % 1000) for n in range(14)]
    for _ in range(3):  # Past the lookups that build LEAN's index.
        append(paths.pop())
    repeat("Open, append, close among 1,000 files", 10, lambda: append(paths.pop()))
    os.umount("/sd")


def stack(system: str) -> None:
    """Do the work from ever deeper calls, and see how much stack is left when it first fails."""

    def work() -> None:
        mount(system)
        append("/sd/day.csv")
        save_settings()
        shuffle_names()
        os.umount("/sd")

    def fits(depth: int, call: "Callable[[], object]") -> bool:
        try:
            return fits(depth - 1, call) if depth else call() is None
        except RuntimeError:
            return False

    def deepest(call: "Callable[[], object]") -> int:
        depth = 0
        while fits(depth + 1, call):
            depth += 1
        return depth

    work()  # The imports are not counted.
    idle = deepest(lambda: (lambda: None)())  # As deep as `work` and its helpers.
    report("calls", "Stack that such work takes", idle - deepest(work))


def locked(buffer_size: int) -> None:
    """Binary logging must allocate nothing: a locked heap raises MemoryError if it does."""
    at_boot = heap_in_use()
    mount("LEAN", buffer_size=buffer_size)
    with open("/sd/locked%d.bin" % buffer_size, "a+b") as file:
        file.write(_RECORD)
        file.flush()
        report("bytes", "Heap", heap_in_use() - at_boot)
        rows, piece = 0, bytearray(len(_RECORD))
        micropython.heap_lock()
        try:
            for _ in range(200):
                file.write(_RECORD)
                file.flush()
            file.seek(len(_RECORD))
            while file.readinto(piece) and piece == _RECORD:
                rows += 1
        finally:
            micropython.heap_unlock()
    report("rows", "Rows logged and read back with the heap locked", rows)
    os.umount("/sd")
