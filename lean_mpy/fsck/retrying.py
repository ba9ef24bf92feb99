"""A repair gives up what it cannot read, so one failed read must not be the verdict."""

from ..disk import check_result
from ..errors import EIO, error
from ..runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..disk import Disk

_TRIES = const(3)


class Retrying:
    """A block device over another. A sector that fails every time gives EIO."""

    disk: "Disk | None" = None  # Its user, once there is one.

    def __init__(self, bdev: "Any") -> None:
        self.bdev = bdev

    def __getattr__(self, name: str) -> "Any":
        return getattr(self.bdev, name)

    def readblocks(self, first: int, buf: "Any") -> None:
        cause = None
        for _ in range(_TRIES):
            try:
                return check_result(self.bdev.readblocks(first, buf))
            except OSError as fault:
                if self.disk and self.disk.unsynced:  # It may report a write that failed.
                    raise
                cause = fault
        raise error(EIO, "sector %d cannot be read: %s" % (first, cause))
