"""Says what is on a card: for the message that refuses it, and for whether it may be formatted.

Nothing is called blank or foreign on a guess. What cannot be read, or told, is neither.
"""

from struct import unpack_from

from ..errors import EIO, ENODEV, error
from ..lean.superblock import read_superblock
from ..platform.runtime import const
from ..storage.disk import Disk
from ..storage.partition import EXTENDED_TYPES, is_boot_record, list_partitions
from ..volume.absence import Formattable, NoVolume
from .superblock_copies import find_copies, pieces

BLANK = "blank sectors"
UNFINISHED = "a format that was never finished"
UNKNOWN = "unknown data"
UNREADABLE = "sectors that cannot be read"
LOST_TABLE = "LEAN behind a lost partition table, which fsck can repair"
UNFINISHED_MARK = const(b"lean-mpy: mkfs has begun here")

# Where a first partition starts: ours and fdisk's, then those of cameras, factories and old tools.
_USUAL_STARTS = (4 << 20, 1 << 20)
_RARER_STARTS = tuple(1 << shift for shift in range(15, 28) if shift not in (20, 22)) + (63 * 512,)
_BLANK_BYTES = const(256 << 10)  # Every format leaves its mark this near its start.
_GLANCE_BYTES = const(32 << 10)  # More than one ruined page.
_LAST_START_MIB = const(256)
_HEAD_BYTES = const(2048)

_EXT_SUPERBLOCK = const(1024)
# Inodes, blocks, first block, block size, blocks and inodes in a group, magic, revision, and the
# compatible and incompatible features.
_EXT_FIELDS = const("<II12xII4xI4xI12xH18xI12xII")
_EXT_MAGIC = const(0xEF53)
_EXT_HAS_JOURNAL = const(0x04)
_EXT_HAS_EXTENTS = const(0x40)


def window(disk: Disk, first: int, sectors: int) -> Disk:
    part = Disk(disk.bdev)
    part.first, part.sectors = disk.first + first, min(sectors, disk.sectors - first)
    return part


def _head(disk: Disk) -> bytearray:
    head = bytearray(_HEAD_BYTES)
    for offset, piece in pieces(disk, 0, _HEAD_BYTES):
        if offset < _HEAD_BYTES:
            head[offset : offset + len(piece)] = piece
    return head


def _ext_name(head: bytearray) -> str:
    """A LEAN volume has its own structures at this offset, so two bytes of magic prove nothing."""
    fields = unpack_from(_EXT_FIELDS, head, _EXT_SUPERBLOCK)
    inodes, blocks, first, shift, group_blocks, group_inodes, magic, revision = fields[:8]
    if magic != _EXT_MAGIC or revision > 1 or shift > 6 or not (group_blocks and group_inodes):
        return ""
    if first > 1 or not inodes or inodes != -((first - blocks) // group_blocks) * group_inodes:
        return ""
    if fields[9] & _EXT_HAS_EXTENTS:
        return "ext4"
    return "ext3" if fields[8] & _EXT_HAS_JOURNAL else "ext2"


def foreign_name(disk: Disk) -> str:
    """Name the file system here, if it is one that we know other than LEAN."""
    head = _head(disk)
    if head.find(b"HPFS2", 0, 512) >= 0:
        return "HPFS2"
    if head.startswith(b"LANY", 4):
        return "LanyFS"
    if head.startswith(b"littlefs", 8):
        return "littlefs"
    if is_boot_record(head):
        if head.startswith(b"EXFAT", 3):
            return "exFAT"
        return "NTFS" if head.startswith(b"NTFS", 3) else "FAT"
    return _ext_name(head)


def lost_volume(disk: Disk) -> "Disk | None":
    """A LEAN volume that lies where a partition would, on a device whose table is gone."""
    if disk.first or list_partitions(disk) or foreign_name(disk):
        return None
    volume = _volume_at_some_start(disk)
    return None if volume and any(find_copies(disk)) else volume  # A bare one may lie over it.


def _volume_at_some_start(device: Disk) -> "Disk | None":
    """We put the superblock in block 1. At unusual starts, only the usual block size is tried."""
    starts = _USUAL_STARTS + _RARER_STARTS
    last = min(_LAST_START_MIB, device.sectors * device.sector_size >> 20)
    for start in starts + tuple(mib << 20 for mib in range(1, last) if mib << 20 not in starts):
        place = window(device, start // device.sector_size, device.sectors)
        for size in [1 << n for n in range(9, 17)] if start in starts else [device.sector_size]:
            if found := read_superblock(place, size):
                return window(place, 0, -(-(found.blocks << found.shift) // device.sector_size))
    return None


def _describe_volume(disk: Disk, searched: "Disk | None") -> str:
    if name := foreign_name(disk):
        return name
    same = searched and (searched.first, searched.sectors) == (disk.first, disk.sectors)
    if not same and any(find_copies(disk)):
        return "LEAN"
    if lost_volume(disk):
        return LOST_TABLE
    odd = set()
    erased = (bytes(512), b"\xff" * 512)
    places = [(0, _BLANK_BYTES)]
    if not disk.first:
        places += [(start, _BLANK_BYTES) for start in _USUAL_STARTS]
        places += [(start, _GLANCE_BYTES) for start in _RARER_STARTS]
    for start, length in places:
        for offset, piece in pieces(disk, start, start + length):
            if piece.startswith(UNFINISHED_MARK):
                return UNFINISHED
            if len(odd) < 2 and piece not in erased:
                odd.add(offset // disk.sector_size)
    if disk.unreadable >= 0:
        return UNREADABLE
    if _head(disk).find(b"EFI PART") >= 0:
        return "a GPT with no partition"
    # One odd sector is an empty table, or the first write of a format, torn.
    return BLANK if len(odd) < 2 else UNKNOWN


def _contents(disk: Disk, searched: "Disk | None" = None) -> "tuple[str, list[str]]":
    """A description of the whole, and what each volume in it is."""
    partitions = list_partitions(disk)
    if not partitions:
        found = _describe_volume(disk, searched)
        return found, [found]
    volumes, parts = [], []
    for number, kind, first, count in partitions:
        if not (isinstance(kind, int) and bytes((kind,)) in EXTENDED_TYPES):
            volumes.append(_describe_volume(window(disk, first, count), searched))
            parts.append("%s in partition %d" % (volumes[-1], number))
    table = "an MBR" if isinstance(partitions[0][1], int) else "a GPT"
    return "%s with %s" % (table, ", ".join(parts) or "no partition"), volumes


def describe(disk: Disk) -> str:
    return _contents(disk)[0]


def no_volume(disk: Disk, name: str, whole: bool, searched: bool = False) -> OSError:
    """The error for a disk with no volume of this name.

    `whole`: a format would take all of it. `searched`: `find_copies` has found nothing on it.
    """
    device = Disk(disk.bdev) if whole else disk
    found, volumes = _contents(device, disk if searched and disk.unreadable < 0 else None)
    message = "no %s volume: found %s" % (name, found)
    if UNREADABLE in volumes:
        return error(EIO, message)
    if LOST_TABLE in volumes:
        return error(ENODEV, message)
    doubtful = name in volumes or UNKNOWN in volumes
    if max(disk.unreadable, device.unreadable) >= 0 and volumes != [UNFINISHED]:
        doubtful = True
    if whole and BLANK in volumes and list_partitions(device) and _volume_at_some_start(device):
        doubtful = True  # A damaged entry may point at free space, away from its volume.
    return (NoVolume if doubtful else Formattable)(ENODEV, message)
