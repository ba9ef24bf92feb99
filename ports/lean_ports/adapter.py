"""Fits drivers written for CircuitPython to MicroPython's block protocol."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .protocols import Buffer, Bytes, CountingDriver

_IOCTL_SYNC = 3
_IOCTL_COUNT = 4
_IOCTL_SIZE = 5
_EIO = 5


class CountAdapter:
    """For a driver such as `adafruit_sdcard`, which has `count()` and returns 1 for failure."""

    def __init__(self, driver: "CountingDriver") -> None:
        self._driver = driver

    def readblocks(self, sector: int, buf: "Buffer") -> None:
        if self._driver.readblocks(sector, buf):
            raise OSError(_EIO, "reading sector %d failed" % sector)

    def writeblocks(self, sector: int, buf: "Bytes") -> None:
        if self._driver.writeblocks(sector, buf):
            raise OSError(_EIO, "writing sector %d failed" % sector)

    def ioctl(self, op: int, arg: int) -> int:
        if op == _IOCTL_SYNC and hasattr(self._driver, "sync"):
            self._driver.sync()  # type: ignore
        return self._driver.count() if op == _IOCTL_COUNT else 512 if op == _IOCTL_SIZE else 0
