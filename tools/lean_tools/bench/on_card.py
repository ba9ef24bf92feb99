"""Runs on MicroPython: the three file systems on a counted card, and what a card would charge."""

import os

from lean_mpy import LeanVfs
from lean_tools.sim import MemoryDevice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Milliseconds on a 20 MHz bus: a wait for each command, and the transfer of each sector.
_READ_MS, _WRITE_MS, _SECTOR_MS = 0.4, 1.5, 0.21
_PER_BLOCK = 8


class Card(MemoryDevice):
    def writeblocks(self, first: int, buf: "Any") -> None:
        # Bulk data is all zeros, and need not be looked at, let alone kept.
        if len(buf) >= 32768:
            self.writes += 1
            self.sectors_written += len(buf) // 512
        else:
            super().writeblocks(first, buf)

    def spent_ms(self) -> float:
        moved = self.sectors_read + self.sectors_written
        spent = self.reads * _READ_MS + self.writes * _WRITE_MS + moved * _SECTOR_MS
        self.reset_counts()
        return spent


class AsFlash:
    """littlefs wants erase blocks, and offsets within them."""

    def __init__(self, card: MemoryDevice) -> None:
        self.card = card

    def readblocks(self, block: int, buf: "Any", offset: int = 0) -> None:
        self.card.readblocks(block * _PER_BLOCK + (offset >> 9), buf)

    def writeblocks(self, block: int, buf: "Any", offset: int = 0) -> None:
        self.card.writeblocks(block * _PER_BLOCK + (offset >> 9), buf)

    def ioctl(self, op: int, arg: int) -> int:
        answer = self.card.ioctl(op, arg)
        return answer // _PER_BLOCK if op == 4 else answer * _PER_BLOCK


def mkfs(kind: str, card: MemoryDevice) -> None:
    _build(kind, card, True)


def attach(kind: str, card: MemoryDevice) -> "Any":
    return _build(kind, card, False)


def _build(kind: str, card: MemoryDevice, formatting: bool) -> "Any":
    system: Any = os
    chosen = {"LEAN": LeanVfs, "FAT": system.VfsFat, "littlefs": system.VfsLfs2}[kind]
    call = chosen.mkfs if formatting else chosen
    if kind == "littlefs":
        return call(AsFlash(card), readsize=512, progsize=512, lookahead=512)
    return call(card)
