"""What every kind of card or image has in common: MicroPython's block device protocol."""

import errno
from abc import ABC, abstractmethod
from typing import TypeVar

from ...problems import Problem

_IOCTL_SYNC, _IOCTL_COUNT, _IOCTL_SIZE = 3, 4, 5

Buffer = bytes | bytearray | memoryview
_Self = TypeVar("_Self", bound="Device")


class ReadOnly(Problem):
    """What was asked for cannot be written, though it can be read."""

    def __init__(self, path: str, state: str, advice: str) -> None:
        super().__init__(f"{path} is {state}, so it is read-only: {advice}")
        self.state = state


class CutOff(OSError):
    """A read past the real end of an image that was cut short."""

    def __init__(self) -> None:
        super().__init__(errno.EIO, "it lies beyond where the image was cut short")


class Device(ABC):
    """Only whole sectors are moved, as cards demand."""

    is_card = True  # As against an image, whose size can change and whose sector size is a guess.
    is_slow = False
    is_guessing = False  # A read's buffer may hold its answer already, which need not be fetched.

    def __init__(self, path: str, writable: bool, size: int, sector_size: int) -> None:
        self.path = path
        self.writable = writable
        self.size = size
        self.sector_size = sector_size
        self.missing = 0  # Bytes at the end of `size` that were cut off, and cannot be read.
        if writable:  # A device with no writeblocks is how MicroPython says read-only.
            self.writeblocks = self._writeblocks

    @abstractmethod
    def read_at(self, offset: int, view: memoryview) -> None: ...

    @abstractmethod
    def write_at(self, offset: int, view: memoryview) -> None: ...

    @abstractmethod
    def flush(self) -> None:
        """Return once all that was written would survive a power cut."""

    @abstractmethod
    def close(self) -> None: ...

    def set_size(self, size: int) -> None:
        raise Problem("--size is for image files: a card has the size that it has")

    def pretend_size(self, size: int) -> None:
        """Let a volume that was cut short be mounted. Reading its lost part is an error."""
        present = self.size - self.missing
        self.size, self.missing = size, size - present

    def next_data(self, offset: int) -> int:
        """The first offset from this one on that is not known to hold zeros."""
        return offset

    def readblocks(self, sector: int, buf: Buffer) -> None:
        self.read_at(self._offset(sector, buf), memoryview(buf))

    def _writeblocks(self, sector: int, buf: Buffer) -> None:
        self.write_at(self._offset(sector, buf), memoryview(buf))

    def _offset(self, sector: int, buf: Buffer) -> int:
        offset = sector * self.sector_size
        if len(buf) % self.sector_size or offset + len(buf) > self.size:
            raise OSError(errno.EIO, "access outside the device", self.path)
        if offset + len(buf) > self.size - self.missing:
            raise CutOff
        return offset

    def ioctl(self, op: int, arg: int) -> int:
        # A card can be pulled at any moment; an image is synced once, when it is closed.
        if op == _IOCTL_SYNC and self.is_card and self.writable:
            self.flush()
        answers = {_IOCTL_COUNT: self.size // self.sector_size, _IOCTL_SIZE: self.sector_size}
        return answers.get(op, 0)

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self.writable:
                self.flush()
        finally:
            self.close()
