"""A repair gives up what it cannot read, so one failed read must not be the verdict."""

from ..errors import EIO, ENODEV, error
from ..platform.runtime import const
from ..storage.disk import check_result

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..storage.disk import Disk

_TRIES = const(3)


class Retrying:
    """A block device over another. EIO means that a sector fails while the superblock reads."""

    disk: "Disk | None" = None  # Its user, once there is one.

    def __init__(self, bdev: "Any") -> None:
        self.bdev = bdev

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.bdev, name)

    def readblocks(self, first: int, buf: "Any") -> "Any":
        disk = self.disk
        if not disk or not disk.identity:
            return self.bdev.readblocks(first, buf)
        disk.sync()  # Or a bad sector could not be told from an earlier write that failed.
        for _ in range(_TRIES):
            if not self._fault(first, buf):
                return None
            if fault := self._fault(disk.first + disk.identity[0], disk.spare):
                raise error(ENODEV, "the device has stopped answering: %s" % fault)
        raise error(EIO, "sector %d cannot be read" % first)

    def _fault(self, first: int, buf: "Any") -> "OSError | None":
        try:
            return check_result(self.bdev.readblocks(first, buf))
        except OSError as fault:
            return fault
