"""Opening a block device, and finding a format's volume on it."""

from struct import unpack_from

from ..errors import EINVAL, EIO, ENODEV, NoVolume, error
from ..platform.runtime import const, load
from .blocks import log2
from .cache import Cache
from .disk import Disk, check_result

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    # Number from 1, type (an MBR byte or a GPT GUID), first sector, sectors.
    Partition = tuple[int, int | bytes, int, int]

_IOCTL_INIT = const(1)
_IOCTL_SYNC = const(3)
_IOCTL_COUNT = const(4)
_IOCTL_SIZE = const(5)

MBR_TABLE = const(446)
MBR_ENTRY = const("<B3xB3xII")  # Status, type, first sector, sectors.
MBR_ENTRY_SIZE = const(16)
MBR_SIGNATURE = const(510)
TYPE_GPT = const(0xEE)

_FAT_SECTOR_SIZE = const(11)  # Followed by sectors a cluster, reserved sectors, FAT count.
_MIN_SLOTS = const(7)
_READ_TRIES = const(3)


def start_device(bdev: "Any") -> None:
    """Only when the user asks for a mount: a driver may answer by accepting another card."""
    if hasattr(bdev, "ioctl"):
        check_result(bdev.ioctl(_IOCTL_INIT, 0) or None)


def open_disk(bdev: "Any") -> Disk:
    """Accept whatever `VfsFat` accepts."""
    size = no_sync = None
    if hasattr(bdev, "ioctl"):
        sectors, size = bdev.ioctl(_IOCTL_COUNT, 0), bdev.ioctl(_IOCTL_SIZE, 0)
        # VfsFat ignores the answer to a sync, so some devices say "no such request".
        answer = bdev.ioctl(_IOCTL_SYNC, 0)
        no_sync = answer if answer in (-1, 1) else None
    else:
        sectors = bdev.count()
    if not sectors or sectors < 0:
        raise error(EIO, "the block device does not know its size")
    if (size or 512) not in (512, 1024, 2048, 4096):
        raise error(EINVAL, "sectors of %d bytes are not supported" % size)
    return Disk(bdev, size or 512, sectors, no_sync)


def make_cache(disk: Disk, buffer_size: int, min_slots: int = _MIN_SLOTS) -> Cache:
    slots = max((buffer_size >> log2(disk.sector_size)) - 1, min_slots)  # The disk holds one.
    return Cache(disk, bytearray(slots * disk.sector_size))


def readonly_reason(disk: Disk, readonly: bool) -> str:
    if not hasattr(disk.bdev, "writeblocks"):
        return "the block device cannot be written"
    return "mounted read-only" if readonly else ""


def read_if_sound(disk: Disk, sector: int, buf: bytearray) -> bool:
    """Read a sector that a power cut may have left unreadable.

    It counts as torn only if it fails every time while the device still answers.
    """
    for _ in range(_READ_TRIES):
        try:
            disk.read(sector, buf)
            return True
        except OSError:
            if disk.unsynced:
                raise
        disk.read(0 if sector else 1, buf)
    return False


def fat_name(boot: bytearray) -> str:
    """Name the member of the FAT family whose boot sector this is, if it is one."""
    if boot[0] not in (0xEB, 0xE9) or not boot.startswith(b"\x55\xaa", MBR_SIGNATURE):
        return ""
    for name in ("exFAT", "NTFS"):
        if boot.startswith(name.upper().encode(), 3):
            return name
    size, cluster, reserved, fats = unpack_from("<HBHB", boot, _FAT_SECTOR_SIZE)
    return (
        "FAT" if size in (512, 1024, 2048, 4096) and cluster and reserved and 0 < fats < 3 else ""
    )


def list_partitions(disk: Disk) -> "list[Partition]":
    boot = bytearray(disk.sector_size)
    if not read_if_sound(disk, 0, boot):
        return []
    if fat_name(boot) or not boot.startswith(b"\x55\xaa", MBR_SIGNATURE):
        return []
    found: list[Partition] = []
    for i in range(4):
        status, kind, first, count = unpack_from(MBR_ENTRY, boot, MBR_TABLE + i * MBR_ENTRY_SIZE)
        if status & 0x7F:
            return []  # Boot code, not a table.
        if kind == TYPE_GPT:
            return load("storage.gpt").list_partitions(disk)
        if kind and first and count:
            found.append((i + 1, kind, first, count))
    return found


def select(disk: Disk, number: "int | None", types: "tuple[Any, ...]", name: str) -> None:
    """Narrow the disk to partition `number`, else to the first of one of `types`, if any."""
    partitions = list_partitions(disk)
    for found, kind, first, count in partitions:
        if kind in types if number is None else found == number:
            if first >= disk.sectors:
                raise error(EIO, "partition %d lies beyond the end of the device" % found)
            disk.first = first
            disk.sectors = min(count, disk.sectors - first)
            return
    if number is not None:
        raise error(ENODEV, "there is no partition %s" % number)
    if partitions:
        raise no_volume(disk, name)


def no_volume(disk: Disk, name: str) -> OSError:
    identify = load("lean.whole.identify")
    found = identify.describe(disk)
    kind = OSError if found == identify.LOST_TABLE else NoVolume  # Only NoVolume may be formatted.
    return kind(ENODEV, "no %s volume: found %s" % (name, found))
