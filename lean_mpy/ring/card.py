"""The little that a ring log needs of a block device: whole sectors, checked, on the same card."""

from ..errors import EIO, ENODEV, error
from ..layout.inode import MAGIC_AT
from ..platform.kernels import checksum, copy, digest, zero
from ..platform.runtime import TICKS_MASK, const, ticks_ms
from ..platform.threads import allocate_lock, get_ident, refuse_to_wait
from ..storage.device import (
    IOCTL_SIZE,
    IOCTL_SYNC,
    READ_TRIES,
    SWAP_MS,
    all_writes,
    check_result,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes, RingDevice

last_opened: "list[Card]" = []


def damage(block: int) -> OSError:
    return error(EIO, "block %d is damaged" % block)


class Card:
    """Sectors count from the start of the volume, at `first`."""

    def __init__(self, bdev: "RingDevice") -> None:
        self.bdev = bdev
        self.lock = allocate_lock()
        self.owner: int | None = None
        self.fault: BaseException | None = None  # How the last call ended.
        self.size = bdev.ioctl(IOCTL_SIZE, 0) or 512
        self.no_sync = bdev.ioctl(IOCTL_SYNC, 0)  # Some devices say that they know no such thing.
        self.spare = bytearray(self.size)  # What was read last.
        self.due = bytearray(8)
        self.found = bytearray(8)
        self.unconfirmed = False  # A sector has been let go that the card may yet lose.
        self.first = self.used_at = self.starts = 0
        self.writes = -1  # Of all devices, when this one was last known to be as we left it.
        # Another writer changes the superblock that we watch, or writes over our last commit.
        self.backup = self.watched = self.last_commit = 0
        self.identity = b""
        self.last_digest = bytearray(4)
        # Our SD driver counts its starts and lost writes.
        self.lost_writes: int | None = getattr(bdev, "lost_writes", None)

    def __enter__(self) -> None:
        """One call at a time. As in `vfs.guard`, no branch comes between the lock and `owner`."""
        if self.lock.locked():
            refuse_to_wait(self.owner)
        self.lock.acquire()
        self.owner = get_ident()

    def __exit__(self, kind: object, fault: "BaseException | None", traceback: object) -> None:
        self.fault = fault
        self.owner = None
        self.lock.release()

    def read(self, sector: int, magic: bytes = b"", length: int = 0) -> None:
        """Into `spare`. A structure must have its magic and checksum; else two reads must agree."""
        spare, due, found = self.spare, self.due, self.found
        for tries in range(READ_TRIES + 1):
            check_result(self.bdev.readblocks(self.first + sector, spare))
            if magic:
                zero(due, 0, MAGIC_AT)
                checksum(due, 0, spare, MAGIC_AT, length)
                copy(due, MAGIC_AT, magic, 0, 4)
                copy(found, 0, spare, 0, 8)
            elif getattr(self.bdev, "write_crc", False):  # Our driver has checked it.
                return
            else:
                copy(due, 0, found, 0, 8)
                zero(found, 0, 8)
                digest(found, spare, 0, self.size)
            if due == found and (magic or tries):
                return
        raise damage(sector)

    def write(self, sector: int, buf: "Bytes") -> None:
        self.writes = all_writes[0] = (all_writes[0] + 1) & TICKS_MASK
        result = self.bdev.writeblocks(self.first + sector, buf)
        if result is not None:
            check_result(result)
        self.used_at = ticks_ms()

    def sync(self) -> None:
        result = self.bdev.ioctl(IOCTL_SYNC, 0)
        if result is False or (result and result != self.no_sync):
            check_result(result)
        if self.unconfirmed:
            check_result(self.lost_writes == getattr(self.bdev, "lost_writes", None))
        self.unconfirmed = False

    def check(self) -> None:
        """Refuse to go on if another card is there, or if this one was written elsewhere."""
        if self.writes != all_writes[0] or (ticks_ms() - self.used_at) & TICKS_MASK > SWAP_MS:
            known, self.writes = self.writes == all_writes[0], -1
            # A card that was out has to be started again.
            starts = self.bdev.starts() if self.lost_writes is not None else -1  # type: ignore
            if starts != self.starts or starts < 0 or not known:
                self.read(self.watched)
                same = self.spare.startswith(self.identity)
                self.read(self.last_commit)
                for i in range(4):  # `startswith` takes no bytearray on MicroPython.
                    if self.spare[i] != self.last_digest[i] or not same:
                        raise error(ENODEV, "the card was changed, or has another writer")
                if not self.unconfirmed:
                    self.lost_writes = getattr(self.bdev, "lost_writes", None)
            self.starts, self.writes, self.used_at = starts, all_writes[0], ticks_ms()
