"""Types for the type checker. No board ever loads this file."""

from collections.abc import Callable
from typing import Protocol

Buffer = bytearray | memoryview
Bytes = bytes | Buffer
Path = str | bytes
Progress = Callable[[int, int], object] | None

# What a device answers to a read, a write or a sync. See `storage.disk.check_result`.
Answer = int | None


class Device(Protocol):
    """A MicroPython block device. Without `writeblocks` it is read-only."""

    def readblocks(self, sector: int, buf: Buffer, /) -> Answer: ...


class WritableDevice(Device, Protocol):
    def writeblocks(self, sector: int, buf: Bytes, /) -> Answer: ...


class RingDevice(WritableDevice, Protocol):
    def ioctl(self, op: int, arg: int, /) -> Answer: ...


class Lock(Protocol):
    def acquire(self) -> object: ...

    def release(self) -> None: ...

    def locked(self) -> bool: ...
