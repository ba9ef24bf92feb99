"""A block device, or a partition of one, with every way of failing turned into OSError."""

from builtins import len  # As a global, it is found five times faster.

from ..errors import EINVAL, EIO, ENODEV, EROFS, error
from ..platform.runtime import TICKS_MASK, const, ticks_ms
from .device import (
    IOCTL_COUNT,
    IOCTL_SIZE,
    IOCTL_SYNC,
    READ_TRIES,
    SWAP_MS,
    all_writes,
    check_result,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..platform.protocols import Answer, Buffer, Bytes, Device


class Disk:
    """Accepts whatever `VfsFat` accepts. `first` and `sectors` narrow it to a partition."""

    unreadable = -1  # The sector at which a read last failed.
    changed = False  # It is no longer the card that was mounted, or not as it was left.

    def __init__(self, bdev: "Device") -> None:
        self.bdev = bdev
        self.writable = hasattr(bdev, "writeblocks")
        self.ioctl: Callable[[int, int], Answer] | None = getattr(bdev, "ioctl", None)
        self.no_sync = size = None
        if self.ioctl:
            sectors, size = self.ioctl(IOCTL_COUNT, 0), self.ioctl(IOCTL_SIZE, 0)
            # VfsFat ignores the answer to a sync, so some devices say "no such request".
            answer = self.ioctl(IOCTL_SYNC, 0)
            self.no_sync = answer if answer in (-1, 1) else None
        else:
            sectors = bdev.count()  # type: ignore
        if not sectors or sectors < 0:
            raise error(EIO, "the block device does not know its size")
        self.first = 0
        self.sectors = sectors
        self.sector_size = size or 512
        if self.sector_size not in (512, 1024, 2048, 4096):
            raise error(EINVAL, "sectors of %d bytes are not supported" % self.sector_size)
        self.spare = bytearray(self.sector_size)
        self.unsynced = False
        self.streaming = False  # The driver may be holding a read open.
        self.failed = False  # A write may be lost: nothing cached can be trusted.
        self.used_at = ticks_ms()
        self.writes = all_writes[0]
        self.identity: tuple[int, int, bytes] | None = None  # Sector, offset, expected bytes.
        self.last_commit = 0  # Its sector. Another mount of this card soon writes over it.
        self.last_digest = bytearray(4)
        # Our SD driver counts these two.
        self.lost_writes: int | None = getattr(bdev, "lost_writes", None)
        self.count_starts: Callable[[], int] | None = None
        if self.lost_writes is not None:
            self.count_starts = getattr(bdev, "starts", None)
        self.starts = self.count_starts() if self.count_starts else 0

    def refusal(self, readonly: bool) -> str:
        """Why a volume on it may not be written, if there is a reason."""
        if not self.writable:
            return "the block device cannot be written"
        return "mounted read-only" if readonly else ""

    def read(self, sector: int, buf: "Buffer", optional: bool = False) -> bool:
        """If it is `optional`, a bad sector makes it return False instead of raising."""
        if sector < 0 or sector + len(buf) // self.sector_size > self.sectors:
            raise error(EIO, "access beyond the end of the volume")
        self.failed = self.streaming = True
        try:
            check_result(self.bdev.readblocks(self.first + sector, buf))
        except OSError as fault:
            # It may be an earlier write that failed, and another errno would pass for a refusal.
            self.failed = self.unsynced or fault.errno != EIO
            self.unreadable = sector
            if self.failed or not optional:
                raise
            return False
        self.failed = False
        self.used_at = ticks_ms()
        return True

    def read_if_sound(self, sector: int, buf: "Buffer") -> bool:
        """Read a sector that may have gone bad.

        It counts as bad only if it fails every time, while other parts of the device answer.
        """
        self.sync()
        failures = 0
        while failures < READ_TRIES:
            try:
                self.read(sector, buf)
                return True
            except OSError:
                failures += 1
            try:
                self.read(self.sectors // 2, buf)
            except OSError:
                self.read(0 if sector else self.sectors - 1, buf)
        self.unreadable = sector
        return False

    def write(self, sector: int, buf: "Bytes") -> None:
        if sector < 0 or sector + len(buf) // self.sector_size > self.sectors:
            raise error(EIO, "access beyond the end of the volume")
        if not self.writable:
            raise error(EROFS)
        self.failed = self.unsynced = True
        self.writes = all_writes[0] = (all_writes[0] + 1) & TICKS_MASK
        result = self.bdev.writeblocks(self.first + sector, buf)  # type: ignore
        if result is not None:
            check_result(result)
        self.failed = False
        self.used_at = ticks_ms()

    def sync(self) -> None:
        if self.unsynced:
            self.failed = True
            if self.ioctl:
                result = self.ioctl(IOCTL_SYNC, 0)
            else:
                result = self.bdev.sync() if hasattr(self.bdev, "sync") else None  # type: ignore
            if result is False or (result and result is not self.no_sync):
                check_result(result)
            # The error itself may have gone to another volume on the card.
            if self.lost_writes is not None and self.lost_writes != self.bdev.lost_writes:  # type: ignore
                raise error(EIO, "the card lost an earlier write")
            self.failed = self.unsynced = self.streaming = False

    def rest(self) -> None:
        """Have our driver end a read that it holds open, and let go of the bus."""
        if self.streaming and self.count_starts:
            self.unsynced = True
            self.sync()

    def check_last_commit(self) -> None:
        """Before a new mount goes on from this one, whose superblock may be newer."""
        self.lost_writes = None  # What came after that commit is given up in any case.
        self.sync()  # A commit that was cut short must not arrive after the card is read.
        if self.last_commit:
            self.identity = (self.last_commit, 0, b"")
        if self.identity and not self.read_if_sound(self.identity[0], self.spare):
            self.changed = True
        self.check_identity(True)

    def check_identity(self, always: bool = False) -> None:
        """Refuse to go on if another card is there, or if this one was written elsewhere.

        Unless `always`, it looks only if another disk has been written, or there has been time to
        change the card. Even then, our driver's count of starts shows that it was never out.
        """
        always = always or self.writes != all_writes[0]
        if not always and (ticks_ms() - self.used_at) & TICKS_MASK <= SWAP_MS:
            return
        self.failed = True
        starts = self.count_starts() if self.count_starts else 0
        if self.identity and (always or not self.count_starts or starts != self.starts):
            tries = READ_TRIES
            while True:
                check_result(self.bdev.readblocks(self.first + self.identity[0], self.spare))
                if self.spare.startswith(self.identity[2], self.identity[1]):
                    if not self.last_commit:
                        break
                    check_result(self.bdev.readblocks(self.first + self.last_commit, self.spare))
                    if self._holds_last_commit():
                        break
                tries -= 1
                if not tries:
                    self.changed = True
                    raise error(ENODEV, "the card was changed")
        self.failed = False
        self.starts = starts
        self.writes = all_writes[0]
        self.used_at = ticks_ms()

    def _holds_last_commit(self) -> bool:
        for i in range(4):  # `startswith` takes no bytearray on MicroPython.
            if self.spare[i] != self.last_digest[i]:
                return False
        return True
