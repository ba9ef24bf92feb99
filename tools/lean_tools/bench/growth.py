"""How LEAN's card time grows with what is stored. Traffic is the same on CPython as on a board."""

from collections.abc import Callable, Iterator
from typing import Any

from lean_mpy import LeanVfs

from .on_card import Card

_ROW = b"x" * 63 + b"\n"
_ZEROS = bytes(8 << 20)
_CARD = 32 * 10**9


def _timed(card: Card, work: Callable[[], object]) -> float:
    card.spent_ms()
    work()
    return card.spent_ms()


def _log(fs: Any, path: str, rows: int) -> None:
    with fs.open(path, "ab") as file:
        for _ in range(rows):
            file.write(_ROW)
            file.flush()


def _seek(fs: Any) -> None:
    with fs.open("/big", "rb") as file:
        size = file.seek(0, 2)
        for i in range(10):
            file.seek(size // 10 * (i * 7 % 10))
            file.read(16)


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
    fs.remove("/filler")
    costs["umount after removing the oldest file"] = _timed(card, fs.umount)
    return costs


def by_directory(count: int, buffer_size: int) -> dict[str, float]:
    card = Card(_CARD)
    LeanVfs.mkfs(card)
    fs = LeanVfs(card, buffer_size=1 << 18)
    for i in range(count):
        fs.open(f"/reading-{i:06}.csv", "w").close()
    fs.umount()
    fs = LeanVfs(card, buffer_size=buffer_size)

    def mean(work: Callable[[int], object]) -> float:
        return _timed(card, lambda: [work(i) for i in range(100)]) / 100

    return {
        "look a file up": mean(lambda i: fs.stat(f"/reading-{i * 613 % count:06}.csv")),
        "create one": mean(lambda i: fs.open(f"/later-{i:08}.csv", "w").close()),
        "open, append, close": mean(lambda i: _log(fs, "/later-00000099.csv", 1)),
    }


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
    return {"mean": sum(costs) / len(costs), "slowest": max(costs)}


def tables() -> Iterator[dict[str, dict[str, float]]]:
    yield {
        "empty, 8 MiB file": by_fill(8 << 20, 1),
        "640 MiB file": by_fill(640 << 20, 1),
        "90% full, 1 GiB file": by_fill(1 << 30, _CARD * 9 // 10 - (1 << 30)),
    }
    yield {
        "1,000 files": by_directory(1000, 10240),
        "10,000 files": by_directory(10_000, 10240),
        "10,000, 64 KiB buffer": by_directory(10_000, 65536),
    }
    yield {"1 KiB write + flush, 99% full and fragmented": fragmented()}
