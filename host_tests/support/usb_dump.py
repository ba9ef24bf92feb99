"""On MicroPython: save what a `UsbDrive` serves of a card's image, as a sparse image of its own."""

import os

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_ports.usb_drive import UsbDrive
from lean_tools.emulation.computer import Computer

from . import fake_usb
from .fat_reader import Volume

_CHUNK = 123  # Sectors. It does not divide a cluster, so reads start everywhere in one.


def dump(card, out, most_sectors):
    """Of a larger volume, only the start and each file's two ends are saved."""
    os.mount(LeanVfs(ImageDevice(card)), "/sd", readonly=True)
    computer = Computer(fake_usb.install())
    UsbDrive("/sd")
    computer.plug_in()
    volume = Volume(computer)
    spans = [(0, min(volume.sectors, most_sectors)), (volume.sectors - 1, 1)]
    for first, size in volume.files.values():
        if size and volume.sectors > most_sectors:
            spans += [(first, 1), (first + (size - 1) // 512, 1)]
    with open(out, "wb") as image:
        for start, count in spans:
            for first in range(start, start + count, _CHUNK):
                image.seek(512 * first)
                image.write(computer.read(first, min(_CHUNK, start + count - first)))
