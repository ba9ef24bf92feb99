"""A repair gives up what it cannot read, and mends what reads wrong: one read is no verdict."""

from binascii import crc32

from ...errors import EIO, ENODEV, error
from ...platform.runtime import const
from ...storage.device import READ_TRIES, check_result

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...platform.protocols import Answer, Buffer, Device
    from ...storage.disk import Disk


class Retrying:
    """A block device over another. EIO means that a sector fails while the superblock reads.

    If `careful`, it reads until two reads in a row agree, for most sectors have no checksum.
    """

    disk: "Disk | None" = None  # Its user, once there is one.

    def __init__(self, bdev: "Device", careful: bool) -> None:
        self.bdev = bdev
        self.careful = careful
        # A device is told by the methods that it has, so this one has just the same.
        if hasattr(bdev, "writeblocks"):
            self.writeblocks = bdev.writeblocks  # type: ignore
        if hasattr(bdev, "ioctl"):
            self.ioctl = bdev.ioctl  # type: ignore
        if hasattr(bdev, "count"):
            self.count = bdev.count  # type: ignore
        if hasattr(bdev, "sync"):
            self.sync = bdev.sync  # type: ignore
        self.starts = getattr(bdev, "starts", None)

    @property
    def lost_writes(self) -> "int | None":
        return getattr(self.bdev, "lost_writes", None)

    def readblocks(self, first: int, buf: "Buffer") -> "Answer":
        self._read(first, buf)
        for _ in range(READ_TRIES if self.careful else 0):
            before = crc32(buf)
            self._read(first, buf)
            if crc32(buf) == before:
                return None
        if self.careful:
            raise error(EIO, "sector %d never reads the same twice" % first)
        return None

    def _read(self, first: int, buf: "Buffer") -> None:
        disk = self.disk
        if not disk or not disk.identity:
            check_result(self.bdev.readblocks(first, buf))
            return
        disk.sync()  # Or a bad sector could not be told from an earlier write that failed.
        for _ in range(READ_TRIES):
            if not self._fault(first, buf):
                return
            if fault := self._fault(disk.first + disk.identity[0], disk.spare):
                raise error(ENODEV, "the device has stopped answering: %s" % fault)
        raise error(EIO, "sector %d cannot be read" % first)

    def _fault(self, first: int, buf: "Buffer") -> "OSError | None":
        try:
            return check_result(self.bdev.readblocks(first, buf))
        except OSError as fault:
            return fault
