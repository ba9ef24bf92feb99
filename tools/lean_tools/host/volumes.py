"""Opening whichever format a device holds, with the same code that runs on the board."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lean_mpy import LeanVfs
from lean_mpy.errors import EINVAL, NoVolume
from lean_mpy.ext2 import Ext2Vfs
from lean_mpy.lany import LanyVfs
from lean_mpy.lean.whole.identify import describe
from lean_mpy.platform.clock import Clock
from lean_mpy.storage.partition import open_disk, select
from lean_mpy.vfs.filesystem import Vfs

from ..problems import Problem
from .device import HostDevice

FORMATS: dict[str, type[Vfs]] = {"lean": LeanVfs, "ext2": Ext2Vfs, "lany": LanyVfs}
_BUFFER_SIZE = 65536
_SECTOR_SIZES = (512, 4096, 2048, 1024)


def detect(device: HostDevice, partition: int | None, readonly: bool) -> Any:
    """An image does not say what sector size its card had, so each is tried."""
    if not device.size:
        raise Problem(f"{device.path} is empty")
    refusals, faults = [], []
    sizes = (device.sector_size,) if device.raw else _SECTOR_SIZES
    for size in sizes:
        device.sector_size = size
        for kind in FORMATS.values():
            options = {"verify": True} if kind is LeanVfs else {}
            fs = kind(device, partition=partition, buffer_size=_BUFFER_SIZE, **options)
            try:
                fs.mount(readonly, False)
                return fs
            except NoVolume as refusal:
                refusals.append(refusal.strerror.split(": ", 1)[1])  # type: ignore
            except OSError as fault:
                # A pending journal made for another sector size gives EINVAL.
                if size == sizes[0]:
                    if fault.errno != EINVAL:
                        raise
                    faults.append(fault)
    if faults:
        raise faults[0]
    raise Problem(f"{device.path} holds no volume that leanfs reads: {refusals[0]}")


def volume_of(fs: Vfs) -> Any:
    return fs._guard.volume


@contextmanager
def opened(path: str, partition: int | None, writable: bool = False) -> Iterator[Any]:
    with HostDevice(path, writable) as device:
        fs = detect(device, partition, not writable)
        try:
            yield fs
            damaged = volume_of(fs).blocks.damaged
        finally:
            fs.umount()
    if damaged:
        raise Problem(f"{path} is damaged, so something may be missing: check it with fsck")


def contents(device: HostDevice, partition: int | None = None) -> str:
    """What is on a device, in words; "" if it is blank."""
    if device.size < device.sector_size * 4:
        return "some data" if device.size else ""
    disk = open_disk(device)
    if partition:
        select(disk, partition, (), "")
    found = describe(disk)
    return "" if found == "blank sectors" else found


def source_date() -> int | None:
    """Stop the clock at SOURCE_DATE_EPOCH, if it is set, and return it."""
    text = os.environ.get("SOURCE_DATE_EPOCH")
    if not text:
        return None
    if not text.isdecimal() or int(text) >> 33:
        raise Problem(f"SOURCE_DATE_EPOCH must be seconds since 1970, not {text!r}")
    Clock.frozen = int(text) * 1_000_000
    return int(text)
