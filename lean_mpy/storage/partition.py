"""Partition tables: reading an MBR, and narrowing a disk to one partition."""

from struct import unpack_from

from ..errors import EIO, ENODEV, error
from ..layout.mbr import BOOT_SIGNATURE, MBR_ENTRY, MBR_ENTRY_SIZE, MBR_SIGNATURE, MBR_TABLE
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .disk import Disk

    # An MBR byte or a GPT GUID.
    PartitionType = int | bytes
    # Number from 1, type, first sector, sectors.
    Partition = tuple[int, PartitionType, int, int]

TYPE_GPT = const(0xEE)
EXTENDED_TYPES = const(b"\x05\x0f\x85")

_PARAMETERS = const(11)  # Bytes a sector, sectors a cluster, reserved sectors, tables.


def is_boot_record(sector: bytearray) -> bool:
    """Whether a first sector starts a volume of the FAT family. It ends as an MBR does."""
    if sector[0] not in (0xEB, 0xE9) or not sector.startswith(BOOT_SIGNATURE, MBR_SIGNATURE):
        return False
    if sector.startswith(b"EXFAT", 3) or sector.startswith(b"NTFS", 3):
        return True
    size, cluster, reserved, tables = unpack_from("<HBHB", sector, _PARAMETERS)
    return size in (512, 1024, 2048, 4096) and cluster > 0 and reserved > 0 and 0 < tables < 3


def list_partitions(disk: "Disk") -> "list[Partition]":
    boot = bytearray(disk.sector_size)
    if not disk.read_if_sound(0, boot):
        return []
    if is_boot_record(boot) or not boot.startswith(BOOT_SIGNATURE, MBR_SIGNATURE):
        return []
    found: list[Partition] = []
    logical: list[Partition] = []
    for i in range(4):
        status, kind, first, count = unpack_from(MBR_ENTRY, boot, MBR_TABLE + i * MBR_ENTRY_SIZE)
        if status & 0x7F:
            return []  # Boot code, not a table.
        if kind == TYPE_GPT:
            from .gpt import list_gpt

            return list_gpt(disk)
        if kind and first and count:
            if bytes((kind,)) in EXTENDED_TYPES:
                from .logical import list_logical

                logical = list_logical(disk, first, count)
            found.append((i + 1, kind, first, count))
    return found + logical


def select(disk: "Disk", number: "int | None", types: "tuple[PartitionType, ...]") -> bool:
    """Narrow the disk to partition `number`, else to the first of one of `types`, if any.

    Returns False if there is a table, but no such partition in it.
    """
    partitions = list_partitions(disk)
    for found, kind, first, count in partitions:
        if found == number or (number is None and kind in types):
            if first >= disk.sectors:
                raise error(EIO, "partition %d lies beyond the end of the device" % found)
            if isinstance(kind, int) and bytes((kind,)) in EXTENDED_TYPES:
                raise error(ENODEV, "partition %d is extended: choose a logical one" % found)
            disk.first = first
            disk.sectors = min(count, disk.sectors - first)
            return True
    if number is not None:
        raise error(ENODEV, "there is no partition %s" % number)
    return not partitions
