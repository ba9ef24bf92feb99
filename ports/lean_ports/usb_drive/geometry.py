"""The smallest FAT volume that holds a number of clusters, and the sectors that describe it."""

import struct

from ..runtime import const
from .scsi import SECTOR

VOLUME_LABEL = const(b"LOGS       ")
FIRST_CLUSTER = const(2)
MEDIA = const(0xF8)

# A computer tells the two kinds apart by these counts alone, so we keep clear of the borders.
_FEWEST_OF_FAT16 = const(4100)
MOST_OF_FAT16 = const(65500)
_FEWEST_OF_FAT32 = const(65550)

_FATS = const(2)
_BIOS_BLOCK = const("<3s8sHBHBHHBHHHII")
_FAT32_BLOCK = const("<IHHIHH12x")
_LABEL_BLOCK = const("<BxBI11s8s")
_FREE_COUNT = const("<4s480x4sII12x4s")
_FIXED_DISK = const(0x80)
_HAS_LABEL = const(0x29)
_FREE_COUNT_SECTOR = const(1)
_BACKUP_SECTOR = const(6)
_RESERVED_OF_FAT32 = const(32)
_UNKNOWN = 0xFFFFFFFF


class Geometry:
    """All that follows the FATs is counted in clusters from 0, and the root comes first.

    FAT16 keeps its root outside the numbered clusters, so there the numbers start later.
    """

    def __init__(self, is_fat32: bool, cluster_bytes: int, root: int, used: int) -> None:
        self.is_fat32 = is_fat32
        self.cluster_bytes = cluster_bytes
        self.unnumbered = 0 if is_fat32 else root
        used -= self.unnumbered
        count = max(used, _FEWEST_OF_FAT32 if is_fat32 else _FEWEST_OF_FAT16)
        self._free = count - used
        self.width = 4 if is_fat32 else 2
        self.fat_start = SECTOR * (_RESERVED_OF_FAT32 if is_fat32 else 1)
        self.fat_bytes = -(-(FIRST_CLUSTER + count) * self.width // SECTOR) * SECTOR
        self.root_start = self.fat_start + _FATS * self.fat_bytes
        self.sectors = (self.root_start + (self.unnumbered + count) * cluster_bytes) // SECTOR

    def number(self, cluster: int) -> int:
        return cluster - self.unnumbered + FIRST_CLUSTER

    def reserved_sector(self, number: int, serial: int) -> bytes:
        if number in (_FREE_COUNT_SECTOR, _BACKUP_SECTOR + _FREE_COUNT_SECTOR):
            return struct.pack(_FREE_COUNT, b"RRaA", b"rrAa", self._free, _UNKNOWN, b"\0\0U\xaa")
        if number not in (0, _BACKUP_SECTOR):
            return bytes(SECTOR)
        is_small = self.sectors <= 0xFFFF
        fat_sectors = self.fat_bytes // SECTOR
        boot = struct.pack(
            _BIOS_BLOCK,
            b"\xeb\xfe\x90",  # A jump to itself.
            b"MSWIN4.1",
            SECTOR,
            self.cluster_bytes // SECTOR,
            self.fat_start // SECTOR,
            _FATS,
            self.unnumbered * self.cluster_bytes // 32,
            self.sectors if is_small else 0,
            MEDIA,
            0 if self.is_fat32 else fat_sectors,
            1,  # Sectors in a track,
            1,  # heads,
            0,  # and sectors before the volume.
            0 if is_small else self.sectors,
        )
        if self.is_fat32:
            boot += struct.pack(
                _FAT32_BLOCK, fat_sectors, 0, 0, FIRST_CLUSTER, _FREE_COUNT_SECTOR, _BACKUP_SECTOR
            )
        kind = b"FAT32   " if self.is_fat32 else b"FAT16   "
        boot += struct.pack(_LABEL_BLOCK, _FIXED_DISK, _HAS_LABEL, serial, VOLUME_LABEL, kind)
        return boot + bytes(SECTOR - 2 - len(boot)) + b"U\xaa"
