"""Runs on MicroPython: the slowest calls of a logger that goes five times round a 32 GB card.

It removes its oldest file at 95% full, and saves a state file by rename. Rows go a MiB at a time,
and their own transfer is not charged, so a figure is the most that a call does besides.
"""

import gc
import json
import sys

from lean_tools.bench.on_card import Card, attach, mkfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_CARD, _LAPS = 32 * 10**9, 5
_MARK = b"row " * 2
_ROWS = _MARK * (1 << 17)


class _FreeRows(Card):
    def writeblocks(self, first: int, buf: "Any") -> None:
        if bytes(buf[: len(_MARK)]) != _MARK:
            super().writeblocks(first, buf)


def main(kind: str) -> None:
    gc.threshold(16 << 20)  # type: ignore  # Or the card's sectors end up strewn over the heap.
    card = _FreeRows(_CARD)
    mkfs(kind, card)
    fs = attach(kind, card)
    slowest = {}

    def timed(name: str, call: "Callable[..., Any]", *args: object) -> "Any":
        card.spent_ms()
        result = call(*args)
        slowest[name] = max(slowest.get(name, 0), card.spent_ms())
        return result

    oldest = newest = written = 0
    while written < _LAPS * _CARD:
        while fs.statvfs("/")[3] < fs.statvfs("/")[2] // 20:
            timed("remove", fs.remove, "/%06d" % oldest)
            oldest += 1
        log = timed("open", fs.open, "/%06d" % newest, "ab")
        for _ in range(200 + newest * 37 % 100):
            written += timed("write", log.write, _ROWS)
            timed("flush", log.flush)
        timed("close", log.close)
        newest += 1
        with fs.open("/state.new", "w") as state:
            state.write(str(newest))
        fs.rename("/state.new", "/state")
    print(json.dumps([[name, slowest[name]] for name in "open write flush close remove".split()]))


main(sys.argv[1])
