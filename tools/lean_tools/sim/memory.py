"""A sparse block device in memory that counts its traffic."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_IOCTL_SYNC = 3
_IOCTL_COUNT = 4
_IOCTL_SIZE = 5
_EIO = 5


class MemoryDevice:
    """`size` is in bytes. Sectors never written read as `fill`, repeated."""

    def __init__(self, size: int, sector_size: int = 512, fill: bytes = b"\0") -> None:
        self.sector_size = sector_size
        self.sector_count = size // sector_size
        self.sectors: dict[int, bytes] = {}
        self.blank = (fill * sector_size)[:sector_size]
        self.reset_counts()

    def reset_counts(self) -> None:
        self.reads = self.writes = self.sectors_read = self.sectors_written = self.syncs = 0

    def copy(self) -> "MemoryDevice":
        twin = MemoryDevice(self.sector_count * self.sector_size, self.sector_size)
        twin.blank = self.blank
        twin.sectors = self.sectors.copy()
        return twin

    def _count(self, first: int, buf: "Any") -> int:
        count, rest = divmod(len(buf), self.sector_size)
        if rest or first < 0 or first + count > self.sector_count:
            raise OSError(_EIO, "not whole sectors within the device")
        return count

    def readblocks(self, first: int, buf: "Any") -> None:
        size = self.sector_size
        count = self._count(first, buf)
        self.reads += 1
        self.sectors_read += count
        for i in range(count):
            buf[i * size : (i + 1) * size] = self.sectors.get(first + i, self.blank)

    def writeblocks(self, first: int, buf: "Any") -> None:
        size = self.sector_size
        count = self._count(first, buf)
        self.writes += 1
        self.sectors_written += count
        view = memoryview(buf)
        for i in range(count):
            data = bytes(view[i * size : (i + 1) * size])
            if data != self.blank:
                self.sectors[first + i] = data
            elif first + i in self.sectors:
                del self.sectors[first + i]

    def ioctl(self, op: int, arg: int) -> int:
        if op == _IOCTL_SYNC:
            self.syncs += 1
        return {_IOCTL_COUNT: self.sector_count, _IOCTL_SIZE: self.sector_size}.get(op, 0)
