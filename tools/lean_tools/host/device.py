"""An image file or a raw card on the host, locked, as a block device."""

import errno
import os
import re
import stat
import struct
import sys
from typing import Any

import portalocker
import psutil

from ..problems import Problem

_IOCTL_SYNC, _IOCTL_COUNT, _IOCTL_SIZE = 3, 4, 5

_LINUX_SECTOR_SIZE = 0x1268  # BLKSSZGET
_MACOS_SECTOR_SIZE = 0x40046418  # DKIOCGETBLOCKSIZE
_MACOS_SECTOR_COUNT = 0x40086419  # DKIOCGETBLOCKCOUNT
_WINDOWS_GEOMETRY = 0x000700A0  # IOCTL_DISK_GET_DRIVE_GEOMETRY_EX

_PERMISSION_HINTS = {
    "linux": "run it with sudo, or join the group that owns the device (often `disk`)",
    "darwin": "run it with sudo",
    "win32": "run it from an Administrator prompt",
}


def is_raw(path: str) -> bool:
    if path.startswith("\\\\.\\"):
        return True
    mode = os.stat(path).st_mode if os.path.exists(path) else 0
    return stat.S_ISBLK(mode) or stat.S_ISCHR(mode)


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


def _raw_geometry(fd: int) -> tuple[int, int]:
    """The true size, which `stat` does not give for a device, and the sector size."""
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        out, count = ctypes.create_string_buffer(256), ctypes.c_ulong()
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(fd))
        arguments = (handle, _WINDOWS_GEOMETRY, None, 0, out, len(out), ctypes.byref(count), None)
        if not ctypes.windll.kernel32.DeviceIoControl(*arguments):
            raise ctypes.WinError()
        sector_size, size = struct.unpack_from("<IQ", out, 20)
        return size, sector_size
    import fcntl

    def ask(request: int, layout: str) -> int:
        return struct.unpack(layout, fcntl.ioctl(fd, request, struct.pack(layout, 0)))[0]

    if sys.platform == "darwin":
        sector_size = ask(_MACOS_SECTOR_SIZE, "I")
        return ask(_MACOS_SECTOR_COUNT, "Q") * sector_size, sector_size
    return os.lseek(fd, 0, os.SEEK_END), ask(_LINUX_SECTOR_SIZE, "I")


class HostDevice:
    """Only whole sectors are moved, as raw devices demand."""

    def __init__(self, path: str, writable: bool, create: bool = False) -> None:
        self.path = path
        self.raw = is_raw(path)
        if self.raw and writable and (where := mount_point(path)):
            raise Problem(f"{path} is mounted on {where}: unmount it first")
        flags = (os.O_RDWR if writable else os.O_RDONLY) | getattr(os, "O_BINARY", 0)
        if self.raw and writable and sys.platform == "linux":
            flags |= os.O_EXCL  # The kernel knows of more users than the mount table does.
        try:
            fd = os.open(path, flags | (os.O_CREAT if create else 0), 0o666)
        except PermissionError:
            hint = _PERMISSION_HINTS.get(sys.platform, "run it as root")
            hint = hint if self.raw else "check the file's owner and mode with `ls -l`"
            raise Problem(f"{path}: permission denied; {hint}") from None
        if stat.S_ISDIR(os.fstat(fd).st_mode):
            os.close(fd)
            raise Problem(f"{path} is a directory, not an image or a card")
        self._file = open(fd, "r+b" if writable else "rb", buffering=0)
        try:
            self._lock(writable)
            self.size, self.sector_size = (
                _raw_geometry(fd) if self.raw else (os.fstat(fd).st_size, 512)
            )
        except BaseException:
            self._file.close()
            raise
        if writable:
            self.writeblocks = self._write

    def _lock(self, writable: bool) -> None:
        if self.raw and sys.platform == "win32":
            return  # A drive cannot be locked as a file; Windows guards mounted volumes itself.
        try:
            kind = portalocker.LOCK_EX if writable else portalocker.LOCK_SH
            portalocker.lock(self._file, kind | portalocker.LOCK_NB)
        except portalocker.LockException:
            raise Problem(f"{self.path} is in use by another program") from None

    def set_size(self, size: int) -> None:
        if self.raw:
            raise Problem("--size is for image files: a card has the size that it has")
        self._file.truncate(size)
        self.size = size

    def readblocks(self, sector: int, buf: Any) -> None:
        self._move(self._file.readinto, sector, buf)

    def _write(self, sector: int, buf: Any) -> None:
        if not self.raw and not buf[0] and not buf[-1] and bytes(buf) == bytes(len(buf)):
            old = bytearray(len(buf))
            self.readblocks(sector, old)
            if old == buf:
                return  # The image stays sparse.
        self._move(self._file.write, sector, buf)

    def _move(self, action: Any, sector: int, buf: Any) -> None:
        if len(buf) % self.sector_size or sector * self.sector_size + len(buf) > self.size:
            raise OSError(errno.EIO, "access outside the device", self.path)
        self._file.seek(sector * self.sector_size)
        view = memoryview(buf)
        while view:
            moved = action(view)
            if not moved:
                raise OSError(errno.EIO, "the device ended early", self.path)
            view = view[moved:]

    def ioctl(self, op: int, arg: int) -> int:
        # A card can be pulled at any moment; an image is synced once, when it is closed.
        if op == _IOCTL_SYNC and self.raw:
            self.flush()
        return {_IOCTL_COUNT: self.size // self.sector_size, _IOCTL_SIZE: self.sector_size}.get(
            op, 0
        )

    def flush(self) -> None:
        # macOS's raw disks have no cache, and refuse the call.
        if self._file.writable() and not stat.S_ISCHR(os.fstat(self._file.fileno()).st_mode):
            os.fsync(self._file.fileno())

    def __enter__(self) -> "HostDevice":
        return self

    def __exit__(self, *_: object) -> None:
        with self._file:
            self.flush()
