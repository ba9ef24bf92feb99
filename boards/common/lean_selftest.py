"""Tests a real board and card. Existing files are never touched, and nothing is formatted."""

import sys
import time

from lean_mpy import LeanVfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ENODEV = 19
_ROWS = 100


def _require(condition: bool, what: str) -> None:
    if not condition:
        raise OSError(5, "self-test failed: " + what)


def _read_twice(card: "Any") -> None:
    run, single = bytearray(8 * 512), bytearray(512)
    card.readblocks(0, run)
    for sector in range(8):
        card.readblocks(sector, single)
        _require(single == run[sector * 512 : (sector + 1) * 512], "two reads of a sector differ")
    card.readblocks(card.ioctl(4, 0) - 1, single)
    print("ok: reads")


def _row(number: int) -> bytes:
    return b"%03d," % number * 16


def _log_and_read_back(card: "Any", fs: LeanVfs) -> None:
    names = [entry[0] for entry in fs.ilistdir("/", True)]
    name = "/selftest"
    while name[1:] in names:
        name += "_"
    with fs.open(name, "xb") as log:
        start = time.ticks_ms()
        for number in range(_ROWS):
            log.write(_row(number))
            log.flush()
        elapsed = time.ticks_diff(time.ticks_ms(), start)
        # A second, read-only mount sees just what a power cut would have left.
        witness = LeanVfs(card)
        witness.mount(True, False)
        stored = witness.open(name, "rb")
        # A row at a time: a board's heap may have no gap that holds them all.
        same = all(stored.read(len(_row(n))) == _row(n) for n in range(_ROWS))
        same = same and not stored.read(1)
    fs.remove(name)
    _require(same, "flushed rows read back wrong")
    print("ok: %d rows flushed and read back, %.1f ms each" % (_ROWS, elapsed / _ROWS))


def run(card: "Any") -> None:
    print(sys.platform, card.info() if hasattr(card, "info") else "")
    _read_twice(card)
    fs = LeanVfs(card)
    try:
        fs.mount(False, False)
    except OSError as fault:
        if fault.errno != _ENODEV:
            raise
        print("not tested: writing, since there is", fault.args[1])
    else:
        try:
            _log_and_read_back(card, fs)
        finally:
            fs.umount()
    if any(name.endswith("_bytecode") for name in sys.modules):
        print("slow: this firmware cannot run our machine code, so checksums are in bytecode")
    print("passed; %d transfers were retried" % getattr(card, "retries", 0))
