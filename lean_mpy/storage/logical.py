"""Logical partitions: a chain of tables inside an MBR's extended partition."""

from struct import unpack_from

from ..errors import EIO, error
from ..layout.mbr import BOOT_SIGNATURE, MBR_ENTRY, MBR_ENTRY_SIZE, MBR_SIGNATURE, MBR_TABLE
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .disk import Disk
    from .partition import Partition

FIRST_LOGICAL = const(5)
_MAX_TABLES = const(128)


def walk_logical(disk: "Disk", start: int, length: int) -> "Iterator[tuple[int, Partition]]":
    """Yield each partition in the extended one at `start`, after the sector of its table."""
    buf = bytearray(disk.sector_size)
    number = FIRST_LOGICAL
    offset = 0
    for _ in range(_MAX_TABLES):
        table = start + offset
        if table >= disk.sectors or not disk.read_if_sound(table, buf):
            return
        if not buf.startswith(BOOT_SIGNATURE, MBR_SIGNATURE):
            return
        _, kind, first, count = unpack_from(MBR_ENTRY, buf, MBR_TABLE)
        _, link, following, _ = unpack_from(MBR_ENTRY, buf, MBR_TABLE + MBR_ENTRY_SIZE)
        if kind and first and count:
            if offset + first + count > length:
                raise error(EIO, "logical partition %d lies outside the extended one" % number)
            yield table, (number, kind, table + first, count)
            number += 1
        if not link or not 0 < following < length:
            return
        offset = following
    raise error(EIO, "the chain of logical partitions loops")


def list_logical(disk: "Disk", start: int, length: int) -> "list[Partition]":
    return [partition for _, partition in walk_logical(disk, start, length)]
