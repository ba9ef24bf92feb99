"""Says what is on a card, for the message that refuses it."""

from ...storage.disk import Disk
from ...storage.partition import fat_name, list_partitions, read_if_sound
from ..superblock import find_copies, read_copy

_EXT_MAGIC = 1080
_EXT_COMPATIBLE = 1116
_EXT_INCOMPATIBLE = 1120
_EXT_HAS_JOURNAL = 0x04
_EXT_HAS_EXTENTS = 0x40
_HEAD_BYTES = 2048
_USUAL_STARTS = (4 << 20, 1 << 20, 32768)  # Of a partition: ours, fdisk's, and ours if small.
LOST_TABLE = "LEAN behind a lost partition table, which fsck can repair"


def window(disk: Disk, first: int, sectors: int) -> Disk:
    part = Disk(disk.bdev, disk.sector_size, min(sectors, disk.sectors - first), disk.no_sync)
    part.first = disk.first + first
    return part


def _head(disk: Disk) -> bytearray:
    head = bytearray()
    sector = bytearray(disk.sector_size)
    for number in range(max(_HEAD_BYTES // disk.sector_size, 1)):
        sound = number < disk.sectors and read_if_sound(disk, number, sector)
        head += sector if sound else bytes(len(sector))
    return head


def foreign_name(disk: Disk) -> str:
    """Name the file system here, if it is one that we know other than LEAN."""
    head = _head(disk)
    if head.find(b"HPFS2", 0, 512) >= 0:
        return "HPFS2"
    if head.startswith(b"\x53\xef", _EXT_MAGIC):
        if head[_EXT_INCOMPATIBLE] & _EXT_HAS_EXTENTS:
            return "ext4"
        return "ext3" if head[_EXT_COMPATIBLE] & _EXT_HAS_JOURNAL else "ext2"
    if head.startswith(b"LANY", 4):
        return "LanyFS"
    if head.startswith(b"littlefs", 8):
        return "littlefs"
    return fat_name(head)


def lost_volume(disk: Disk) -> "Disk | None":
    """A LEAN volume that lies where a partition would, on a device whose table is gone."""
    if disk.first or list_partitions(disk) or foreign_name(disk):
        return None
    buf = bytearray(disk.sector_size)
    for start in _USUAL_STARTS:
        place = window(disk, start // disk.sector_size, disk.sectors)
        for shift in range(9, 17):  # We put the superblock in block 1.
            if copy := read_copy(place, 1 << shift, buf):
                if any(find_copies(disk)):
                    return None  # A bare volume was made over it.
                return window(place, 0, -(-(copy["blocks"] << copy.shift) // disk.sector_size))
    return None


def describe(disk: Disk) -> str:
    partitions = list_partitions(disk)
    if not partitions:
        return _describe_volume(disk)
    table = "an MBR" if isinstance(partitions[0][1], int) else "a GPT"
    contents = [
        "%s in partition %d" % (_describe_volume(window(disk, first, count)), number)
        for number, _, first, count in partitions
    ]
    return "%s with %s" % (table, ", ".join(contents))


def _describe_volume(disk: Disk) -> str:
    name = foreign_name(disk)
    if name:
        return name
    for _ in find_copies(disk):
        return "LEAN"
    if lost_volume(disk):
        return LOST_TABLE
    head = _head(disk)
    if head.find(b"EFI PART") >= 0:
        return "a GPT with no partition"
    return "blank sectors" if min(head) == max(head) else "unknown data"
