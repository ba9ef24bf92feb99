"""Runs on MicroPython: everyday work on a 32 GB card. Prints name, file system and card time."""

import gc
import json
import sys

from lean_tools.bench.on_card import Card, attach, mkfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

ROW = b"x" * 63 + b"\n"


def put(fs: "Any", path: str, piece: bytes, count: int, mode: str = "wb") -> None:
    with fs.open(path, mode) as file:
        for _ in range(count):
            file.write(piece)


def flushed_rows(fs: "Any") -> None:
    with fs.open("/log", "ab") as file:
        for _ in range(1000):
            file.write(ROW)
            file.flush()


def read_back(fs: "Any") -> None:
    buf = bytearray(4096)
    with fs.open("/pages", "rb") as file:
        while file.readinto(buf):
            pass


def seek_about(fs: "Any") -> None:
    with fs.open("/bulk", "rb") as file:
        for i in range(100):
            file.seek(i * 61 % 100 * 600_000)
            file.read(16)


def replace_settings(fs: "Any") -> None:
    for _ in range(50):
        put(fs, "/settings.new", ROW, 3)
        fs.rename("/settings.new", "/settings")


def name(i: int) -> str:
    return "/many/reading-%06d.csv" % i


def create_many(fs: "Any") -> None:
    fs.mkdir("/many")
    for i in range(1000):
        put(fs, name(i), ROW, 1)


# Run in order on one card, each after a fresh mount. The second needs 64 MiB of data.
STEPS = (
    ("write 64 MiB, 32 KiB at a time", lambda fs: put(fs, "/bulk", bytes(32768), 2048)),
    ("boot, and log one row", lambda fs: put(fs, "/first", ROW, 1, "ab")),
    ("1,000 rows, each flushed", flushed_rows),
    (
        "1,000 rows, each opened and closed",
        lambda fs: [put(fs, "/log", ROW, 1, "ab") for _ in range(1000)],
    ),
    ("write 1 MiB, 64 B at a time", lambda fs: put(fs, "/rows", ROW, 16384)),
    ("write 2 MiB, 4 KiB at a time", lambda fs: put(fs, "/pages", ROW * 64, 512)),
    ("read 2 MiB, 4 KiB at a time", read_back),
    ("100 seeks in 64 MiB", seek_about),
    ("replace a settings file 50 times", replace_settings),
    ("create 1,000 files", create_many),
    ("look up 100 of them", lambda fs: [fs.stat(name(i * 613 % 1000)) for i in range(100)]),
    ("list them", lambda fs: list(fs.ilistdir("/many"))),
    ("remove them", lambda fs: [fs.remove(name(i)) for i in range(1000)]),
)


def main(kind: str) -> None:
    gc.threshold(8 << 20)  # The allocator crawls through a large heap that is full of garbage.
    card = Card(32 * 10**9)
    mkfs(kind, card)
    print(json.dumps(["format", kind, card.spent_ms()]))
    for title, work in STEPS:
        fs = attach(kind, card)
        fs.mount(False, False)
        work(fs)
        fs.umount()
        print(json.dumps([title, kind, card.spent_ms()]))


main(sys.argv[1])
