"""What both writers know of block devices, and how they keep out of each other's way."""

from ..errors import EBUSY, EIO, error
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Answer, Device

READ_TRIES = const(3)  # Before a sector is given up, or its content taken for damaged.
# Nobody changes a card faster than this, and a busy program would meet an error meanwhile.
SWAP_MS = const(250)

IOCTL_INIT = const(1)
IOCTL_SYNC = const(3)
IOCTL_COUNT = const(4)
IOCTL_SIZE = const(5)

# Two objects may be one card. Whoever finds that another has written checks its card first.
all_writes = [0]
_claim: "list[object]" = [None, False]  # The device last claimed, and whether by a ring log.


def check_result(result: "Answer") -> None:
    """None, 0 and True mean success. False == 0, so it needs a test of its own."""
    if result is False or (result and result is not True):
        raise error(-result if result < -1 else EIO, "the block device reported a failure")


def start_device(bdev: "Device") -> None:
    """Only when the user asks for a mount: a driver may answer by accepting another card."""
    ioctl = getattr(bdev, "ioctl", None)
    if ioctl:
        check_result(ioctl(IOCTL_INIT, 0) or None)


def claim(bdev: "Device", for_ring: bool) -> None:
    """Before writing: a ring log and a file system never share a card."""
    if _claim[0] is bdev and _claim[1] != for_ring:
        raise error(EBUSY, "a RingLog and a LeanVfs cannot share a card")
    _claim[0], _claim[1] = bdev, for_ring


def let_go(bdev: "Device", for_ring: bool) -> None:
    if _claim[0] is bdev and _claim[1] == for_ring:
        _claim[0] = None
