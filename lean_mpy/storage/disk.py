"""A block device, or a partition of one, with every way of failing turned into OSError."""

from builtins import len  # As globals, these are found five times faster.

from ..errors import EIO, ENODEV, error
from ..platform.runtime import TICKS_MASK, const, ticks_ms

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..platform.runtime import Buffer

_IOCTL_SYNC = const(3)
# Nobody changes a card faster than this, and a busy program would meet an error meanwhile.
_SWAP_MS = const(250)


def check_result(result: "Any") -> None:
    """None, 0 and True mean success. False == 0, so it needs a test of its own."""
    if result is False or (result and result is not True):
        raise error(-result if result < -1 else EIO, "the block device reported a failure")


class Disk:
    """Made by `partition.open_disk`."""

    def __init__(self, bdev: "Any", sector_size: int, sectors: int, no_sync: "Any") -> None:
        self.bdev = bdev
        self.modern = hasattr(bdev, "ioctl")
        self.first = 0
        self.sectors = sectors
        self.sector_size = sector_size
        self.no_sync = no_sync  # What this device answers to an ioctl that it lacks.
        self.spare = bytearray(sector_size)
        self.unsynced = False
        # SDCard counts these, since the error itself may go to another volume on the card.
        self.lost_writes = getattr(bdev, "lost_writes", None)
        self.failed = False  # A write may be lost: nothing cached can be trusted.
        self.identity: tuple[int, int, bytes] | None = None  # Sector, offset, expected bytes.
        self.last_commit = 0  # Its sector. Another mount of this card soon writes over it.
        self.last_digest = bytearray(4)
        self.used_at = 0

    def read(self, sector: int, buf: "Buffer") -> None:
        self._prepare(sector, buf)
        try:
            result = self.bdev.readblocks(self.first + sector, buf)
            if result is not None:
                check_result(result)
        except OSError as fault:
            # It may be an earlier write that failed, and another errno would pass for a refusal.
            self.failed = self.unsynced or fault.errno != EIO
            raise
        self.failed = False

    def write(self, sector: int, buf: "Buffer") -> None:
        self._prepare(sector, buf)
        self.failed = self.unsynced = True
        result = self.bdev.writeblocks(self.first + sector, buf)
        if result is not None:
            check_result(result)
        self.failed = False

    def sync(self) -> None:
        if self.unsynced:
            self.failed = True
            if self.modern:
                result = self.bdev.ioctl(_IOCTL_SYNC, 0)
            else:
                result = self.bdev.sync() if hasattr(self.bdev, "sync") else None
            if result is False or result and result is not self.no_sync:
                check_result(result)
            if self.lost_writes is not None and self.lost_writes != self.bdev.lost_writes:
                raise error(EIO, "the card lost an earlier write")
            self.failed = self.unsynced = False

    def check_identity(self) -> None:
        """Refuse to go on if another card is there, or if this one was written elsewhere."""
        if self.identity:
            sector, at, expected = self.identity
            self.failed = True
            check_result(self.bdev.readblocks(self.first + sector, self.spare))
            same = self.spare.startswith(expected, at)
            if same and self.last_commit:
                check_result(self.bdev.readblocks(self.first + self.last_commit, self.spare))
                for i in range(4):  # `startswith` takes no bytearray on MicroPython.
                    same = same and self.spare[i] == self.last_digest[i]
            if not same:
                raise error(ENODEV, "the card was changed")
            self.failed = False

    def _prepare(self, sector: int, buf: "Buffer") -> None:
        if sector < 0 or sector + len(buf) // self.sector_size > self.sectors:
            raise error(EIO, "access beyond the end of the volume")
        now = ticks_ms()
        if (now - self.used_at) & TICKS_MASK > _SWAP_MS:
            self.check_identity()
        self.used_at = now
