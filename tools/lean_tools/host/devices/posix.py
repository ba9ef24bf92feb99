"""A card in a reader on Linux or macOS."""

import errno
import os
import re
import stat
import struct
import sys

import psutil

from ...problems import Problem
from .base import ReadOnly
from .files import FileDevice, open_locked

_LINUX_SECTOR_SIZE = 0x1268  # BLKSSZGET
_MACOS_SECTOR_SIZE = 0x40046418  # DKIOCGETBLOCKSIZE
_MACOS_SECTOR_COUNT = 0x40086419  # DKIOCGETBLOCKCOUNT

# Whenever a writer closes a disk, udev takes a shared lock on it while it looks at what is there.
_UDEV_SECONDS = 10


def mount_point(path: str) -> str | None:
    """Where the host has mounted this device, a partition of it, or the disk that it is part of."""

    def name(device: str) -> str:
        return os.path.realpath(device).replace("/dev/rdisk", "/dev/disk")

    def within(part: str, whole: str) -> bool:
        number = r"[ps]\d+" if whole[-1].isdigit() else r"\d+"
        return bool(re.fullmatch(f"{re.escape(whole)}({number})?", part))

    for mounted in psutil.disk_partitions(all=True):
        if os.path.isabs(mounted.device):
            if within(name(mounted.device), name(path)) or within(name(path), name(mounted.device)):
                return mounted.mountpoint
    return None


def _geometry(fd: int) -> tuple[int, int]:
    """The true size, which `stat` does not give for a device, and the sector size."""
    import fcntl  # Windows has none.

    def ask(request: int, layout: str) -> int:
        return struct.unpack(layout, fcntl.ioctl(fd, request, struct.pack(layout, 0)))[0]

    if sys.platform == "darwin":
        sector_size = ask(_MACOS_SECTOR_SIZE, "I")
        return ask(_MACOS_SECTOR_COUNT, "Q") * sector_size, sector_size
    return os.lseek(fd, 0, os.SEEK_END), ask(_LINUX_SECTOR_SIZE, "I")


class PosixCard(FileDevice):
    def __init__(self, path: str, writable: bool) -> None:
        if writable and (where := mount_point(path)):
            raise Problem(f"{path} is mounted on {where}: unmount it first")
        # With O_EXCL, Linux refuses for users of the disk that the mount table does not show.
        flags = os.O_EXCL if writable and sys.platform == "linux" else 0
        try:
            file = open_locked(path, writable, flags, _UDEV_SECONDS)
        except OSError as fault:
            raise _explained(path, fault) from None
        try:
            super().__init__(path, file, writable, *_geometry(file.fileno()))
        except OSError as fault:
            file.close()
            raise _explained(path, fault) from None

    def flush(self) -> None:
        fd = self.file.fileno()
        if stat.S_ISCHR(os.fstat(fd).st_mode):
            return  # macOS's raw disks have no cache, and refuse the call.
        os.fsync(fd)
        if hasattr(os, "posix_fadvise"):  # Or a test of the card would read back the host's cache.
            os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)


def _explained(path: str, fault: OSError) -> Exception:
    if isinstance(fault, PermissionError):
        group = ", or join the group that owns it (often `disk`)" if sys.platform == "linux" else ""
        return Problem(f"{path}: permission denied; run leanfs with sudo{group}")
    if fault.errno == errno.EROFS:
        return ReadOnly(path, "write-protected", "check the lock switch on the card's adapter")
    advice = {
        errno.EBUSY: "is in use by the system or another program: unmount it first",
        errno.ENOTTY: "is not a disk: `leanfs devices` lists the cards",
    }.get(fault.errno or 0)
    return Problem(f"{path} {advice}") if advice else fault
