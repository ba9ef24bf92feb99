"""Runs on MicroPython: makes the card that on_pico.py expects, at the path given."""

import os
import struct
import sys

import vfs

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FIRST = 8192
_SECTORS = 2 << 20  # 1 GiB for each.


class Window:
    """The first partition. VfsFat.mkfs can only take a whole device."""

    def __init__(self, card: ImageDevice) -> None:
        self.card = card

    def readblocks(self, sector: int, buf: "Any") -> None:
        self.card.readblocks(_FIRST + sector, buf)

    def writeblocks(self, sector: int, buf: "Any") -> None:
        self.card.writeblocks(_FIRST + sector, buf)

    def ioctl(self, op: int, arg: int) -> int:
        return {4: _SECTORS, 5: 512}.get(op, 0)


def fill(fs: "Any") -> None:
    os.mount(fs, "/sd")
    os.mkdir("/sd/d")
    for i in range(1000):
        with open("/sd/d/sensor-2026-%04d.csv" % i, "ab") as file:
            file.write(b"x" * 128)
    os.umount("/sd")


with ImageDevice(sys.argv[1], (_FIRST + 2 * _SECTORS) * 512) as card:
    table = bytearray(512)
    struct.pack_into(
        "<4xB3xII4xB3xII", table, 446, 0x0C, _FIRST, _SECTORS, 0xEA, _FIRST + _SECTORS, _SECTORS
    )
    table[510:] = b"\x55\xaa"
    card.writeblocks(0, table)
    fat: "Any" = vfs.VfsFat  # The stubs want a base class that devices need not have.
    fat.mkfs(Window(card))
    fill(fat(card))
    LeanVfs.mkfs(card, partition=2)
    fill(LeanVfs(card))
