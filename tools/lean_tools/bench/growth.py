"""How LEAN's card time grows with what is stored. Traffic is the same on CPython as on a board."""

import os
import random
import tempfile
import time
from collections.abc import Callable, Iterator

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice

from ..host.volumes import opened
from .on_card import Card
from .table import Table

_ROW = b"x" * 63 + b"\n"
_ZEROS = bytes(8 << 20)
_CARD = 32 * 10**9
_SAMPLES = 100
_ORDERS = {"in order": True, "random": False}


def _timed(card: Card, work: Callable[[], object]) -> float:
    card.spent_ms()
    work()
    return card.spent_ms()


def _log(fs: LeanVfs, path: str, rows: int) -> None:
    with fs.open(path, "ab") as file:
        for _ in range(rows):
            file.write(_ROW)
            file.flush()


def _seek(fs: LeanVfs) -> None:
    with fs.open("/big", "rb") as file:
        size = file.seek(0, 2)
        for i in range(10):
            file.seek(size // 10 * (i * 7 % 10))
            file.read(16)


def _umount_after_rewriting(card: Card) -> float:
    """A logger that saves its state at each wake. The mean of ten wakes, after the first."""
    costs = []
    for _ in range(11):
        fs = LeanVfs(card)
        with fs.open("/state", "wb") as file:
            file.write(_ROW * 16)
        costs.append(_timed(card, fs.umount))
    return sum(costs[1:]) / 10


def by_fill(big: int, filler: int) -> dict[str, float]:
    card = Card(_CARD)
    LeanVfs.mkfs(card)
    fs = LeanVfs(card)
    fs.open("/filler", "ab").reserve(filler)
    with fs.open("/big", "wb") as file:
        while file.tell() < big:
            file.write(_ZEROS)
    fs.umount()
    costs = {"mount": _timed(card, fs.mount), "statvfs": _timed(card, fs.statvfs)}
    costs["append a row to the file"] = _timed(card, lambda: _log(fs, "/big", 1))
    costs["10 seeks in it"] = _timed(card, lambda: _seek(fs))
    _log(fs, "/log", 100)
    fs = LeanVfs(card)
    costs["recover, and log a row"] = _timed(card, lambda: _log(fs, "/log", 1))
    costs["umount after logging"] = _timed(card, fs.umount)
    costs["umount after rewriting a state file"] = _umount_after_rewriting(card)
    fs.remove("/filler")
    costs["umount after removing the oldest file"] = _timed(card, fs.umount)
    return costs


def _names(count: int, ordered: bool) -> list[str]:
    numbers = range(count) if ordered else random.Random(1).sample(range(10**6), count)
    return [f"/reading-{number:06}.csv" for number in numbers]


def by_directory(count: int, ordered: bool, buffer_size: int = 0) -> dict[str, float]:
    names = _names(count + _SAMPLES, ordered)
    card = Card(_CARD)
    LeanVfs.mkfs(card)
    fs = LeanVfs(card, buffer_size=1 << 20)
    for name in names[:count]:
        fs.open(name, "w").close()
    fs.umount()
    fs = LeanVfs(card, buffer_size=buffer_size) if buffer_size else LeanVfs(card)
    fs.mount()

    def mean(work: Callable[[int], object], samples: int = _SAMPLES) -> float:
        return _timed(card, lambda: [work(i) for i in range(samples)]) / samples

    return {
        "first 5 lookups after a mount": mean(lambda i: fs.stat(names[count * (i + 1) // 6]), 5),
        "later lookups": mean(lambda i: fs.stat(names[i * 613 % count])),
        "create a file": mean(lambda i: fs.open(names[count + i], "w").close()),
        "open, append, close": mean(lambda i: _log(fs, names[-1], 1)),
    }


def host_seconds(count: int, ordered: bool) -> float:
    """Processor time to make this many files in one directory of an image, as `leanfs` does."""
    with tempfile.TemporaryDirectory() as folder:
        image = os.path.join(folder, "card.img")
        with ImageDevice(image, 1 << 30) as device:
            LeanVfs.mkfs(device)
        began = time.process_time()
        with opened(image, None, writable=True) as fs:
            for name in _names(count, ordered):
                fs.open(name, "w").close()
        return time.process_time() - began


def fragmented() -> dict[str, float]:
    """A card that was filled with files of 8 MiB, and then lost one in a hundred."""
    card = Card(_CARD)
    LeanVfs.mkfs(card)
    fs = LeanVfs(card, buffer_size=1 << 18)
    count = 0
    while left := fs.statvfs()[3] * 512 // (1 << 20) << 20:
        fs.open(f"/{count}", "ab").reserve(min(left, 8 << 20) - 8192)
        count += 1
    for i in range(0, count, 100):
        fs.remove(f"/{i}")
    fs = LeanVfs(card)
    file = fs.open("/log", "ab")
    costs = [_timed(card, lambda: (file.write(_ROW * 16), file.flush())) for _ in range(30_000)]
    fs.umount()
    return {
        "1 KiB write + flush, mean": sum(costs) / len(costs),
        "1 KiB write + flush, slowest": max(costs),
        "umount after rewriting a state file": _umount_after_rewriting(card),
    }


def tables() -> Iterator[tuple[str, Table]]:
    """Each with its unit."""
    fills = {
        "empty, 8 MiB file": by_fill(8 << 20, 1),
        "640 MiB file": by_fill(640 << 20, 1),
        "90% full, 1 GiB file": by_fill(1 << 30, _CARD * 9 // 10 - (1 << 30)),
    }
    yield "card ms", fills
    yield "card ms", {"99% full and fragmented": fragmented()}
    directories = {
        f"{count:,}, {order}": by_directory(count, ordered)
        for order, ordered in _ORDERS.items()
        for count in (1000, 10_000)
    }
    directories["10,000, random, 64 KiB buffer"] = by_directory(10_000, False, buffer_size=65536)
    yield "card ms a call", directories
    counts = (12_500, 25_000, 50_000)
    seconds = {
        f"{count:,} files": {order: host_seconds(count, _ORDERS[order]) for order in _ORDERS}
        for count in counts
    }
    yield "host seconds", seconds
