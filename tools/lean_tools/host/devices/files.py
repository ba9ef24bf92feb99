"""Devices that the host gives as an open file, and the plain image among them."""

import errno
import io
import os
import time
from collections.abc import Callable

import portalocker

from ...problems import Problem
from .base import Device

_LOCK_POLL_SECONDS = 0.05


def open_locked(path: str, writable: bool, flags: int = 0, patience: float = 0) -> io.FileIO:
    """Readers share the lock and a writer has it alone. Waits `patience` seconds for it."""
    flags |= (os.O_RDWR if writable else os.O_RDONLY) | getattr(os, "O_BINARY", 0)
    file = io.FileIO(os.open(path, flags, 0o666), "r+" if writable else "r")
    kind = portalocker.LOCK_EX if writable else portalocker.LOCK_SH
    deadline = time.monotonic() + patience
    while True:
        try:
            portalocker.lock(file, kind | portalocker.LOCK_NB)
            return file
        except portalocker.LockException:
            if time.monotonic() >= deadline:
                file.close()
                raise Problem(f"{path} is in use by another program: let that end first") from None
        time.sleep(_LOCK_POLL_SECONDS)


class FileDevice(Device):
    def __init__(self, path: str, file: io.FileIO, writable: bool, size: int, sector: int) -> None:
        super().__init__(path, writable, size, sector)
        self.file = file

    def read_at(self, offset: int, view: memoryview) -> None:
        self._move(self.file.readinto, offset, view)

    def write_at(self, offset: int, view: memoryview) -> None:
        self._move(self.file.write, offset, view)

    def _move(self, action: Callable[[memoryview], int], offset: int, view: memoryview) -> None:
        self.file.seek(offset)
        while view:
            moved = action(view)
            if not moved:
                raise OSError(errno.EIO, "the device ended early", self.path)
            view = view[moved:]

    def flush(self) -> None:
        if not self.file.closed:
            os.fsync(self.file.fileno())

    def close(self) -> None:
        self.file.close()


class ImageFile(FileDevice):
    is_card = False

    def __init__(self, path: str, file: io.FileIO, writable: bool) -> None:
        super().__init__(path, file, writable, os.fstat(file.fileno()).st_size, 512)

    def set_size(self, size: int) -> None:
        self.file.truncate(size)
        self.size = size

    def write_at(self, offset: int, view: memoryview) -> None:
        if not view[0] and not view[-1] and bytes(view) == bytes(len(view)):
            old = bytearray(len(view))
            self.read_at(offset, memoryview(old))
            if old == view:
                return  # The image stays sparse.
        super().write_at(offset, view)

    def next_data(self, offset: int) -> int:
        if not hasattr(os, "SEEK_DATA"):
            return offset
        try:
            return self.file.seek(offset, os.SEEK_DATA)
        except OSError as fault:  # ENXIO means that only a hole follows.
            return self.size if fault.errno == errno.ENXIO else offset
