"""A card in a reader on Windows.

Windows refuses writes to sectors that belong to a mounted volume, and removable media cannot be
taken offline. So a writer locks and dismounts each volume on the card, until it is done.
"""

import re
import struct
import time
from contextlib import ExitStack, closing

from ...problems import Problem
from . import kernel32
from .base import Device
from .kernel32 import Failure, Handle

_IOCTL_DISK_GET_DRIVE_GEOMETRY_EX = 0x000700A0
_IOCTL_DISK_UPDATE_PROPERTIES = 0x00070140
_IOCTL_VOLUME_GET_VOLUME_DISK_EXTENTS = 0x00560000
_FSCTL_LOCK_VOLUME = 0x00090018
_FSCTL_DISMOUNT_VOLUME = 0x00090020

_GEOMETRY = struct.Struct("<20xIQ")  # Of DISK_GEOMETRY_EX: bytes a sector, and bytes in all.
_EXTENTS_HEADER_SIZE = 8
_EXTENT = struct.Struct("<I20x")  # Of DISK_EXTENT: the disk's number.

# Explorer and virus scanners open a card for a moment after it appears.
_LOCK_TRIES = 20
_LOCK_PAUSE_SECONDS = 0.25

_ADVICE = {
    kernel32.ERROR_FILE_NOT_FOUND: "there is no such drive; `leanfs devices` lists them",
    kernel32.ERROR_ACCESS_DENIED: "permission denied; run leanfs from an Administrator prompt",
    kernel32.ERROR_NOT_READY: "there is no card in the reader",
    kernel32.ERROR_SHARING_VIOLATION: "it is in use by another program; let that end first",
}


def _disks_under(volume: str) -> list[int]:
    try:
        with closing(Handle(volume, kernel32.NO_ACCESS)) as handle:
            extents = handle.control(_IOCTL_VOLUME_GET_VOLUME_DISK_EXTENTS, answered=True)
    except Failure:
        return []  # An empty reader or an optical drive. If it is ours, Windows still guards it.
    return [number for (number,) in _EXTENT.iter_unpack(extents[_EXTENTS_HEADER_SIZE:])]


def _lock(volume: Handle, path: str) -> None:
    for _ in range(_LOCK_TRIES):
        try:
            volume.control(_FSCTL_LOCK_VOLUME)
            return
        except Failure as fault:
            if fault.code != kernel32.ERROR_ACCESS_DENIED:
                raise
        time.sleep(_LOCK_PAUSE_SECONDS)
    raise Problem(f"{path} is in use: close the windows and programs that have files open on it")


class WindowsCard(Device):
    def __init__(self, path: str, writable: bool) -> None:
        drive = re.fullmatch(r"\\\\\.\\PhysicalDrive(\d+)", path, re.IGNORECASE)
        if not drive:
            raise Problem(f"{path} is not a whole card: `leanfs devices` lists those")
        access = kernel32.READ_WRITE if writable else kernel32.READ
        with ExitStack() as held:
            try:
                self._disk = held.enter_context(closing(Handle(path, access)))
                geometry = self._disk.control(_IOCTL_DISK_GET_DRIVE_GEOMETRY_EX, answered=True)
                for name in kernel32.volume_paths() if writable else ():
                    if int(drive[1]) in _disks_under(name):
                        volume = held.enter_context(closing(Handle(name, access)))
                        _lock(volume, path)
                        volume.control(_FSCTL_DISMOUNT_VOLUME)
            except Failure as fault:
                raise Problem(f"{path}: {_ADVICE.get(fault.code, fault.strerror)}") from None
            self._held = held.pop_all()  # A lock lasts until its handle is closed.
        sector_size, size = _GEOMETRY.unpack_from(geometry)
        super().__init__(path, writable, size, sector_size)

    def read_at(self, offset: int, view: memoryview) -> None:
        self._disk.transfer(offset, view, writing=False)

    def write_at(self, offset: int, view: memoryview) -> None:
        self._disk.transfer(offset, view, writing=True)

    def flush(self) -> None:
        self._disk.flush()

    def close(self) -> None:
        with self._held:
            if self.writable:  # The partition table may be new.
                self._disk.control(_IOCTL_DISK_UPDATE_PROPERTIES)
