"""A GPT has a copy at each end of the card. Either is enough to write the other again."""

from binascii import crc32
from struct import pack_into, unpack_from

from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.disk import Disk

# In a header.
_SIZE = const(12)
_CRC = const(16)
_PLACES = const(24)  # Its own sector, the other header's, the first and last usable ones.
_ENTRIES = const(72)  # Their first sector, count and size, and their CRC.
_MAX_ENTRY_BYTES = const(1 << 19)


def _header_crc(header: bytearray) -> int:
    pack_into("<I", header, _CRC, 0)
    return crc32(header[: unpack_from("<I", header, _SIZE)[0]])


def _whole_header(disk: "Disk", sector: int) -> "bytearray | None":
    """The header at a sector, if both it and its entries are right."""
    header = bytearray(disk.sector_size)
    if not disk.read_if_sound(sector, header) or not header.startswith(b"EFI PART"):
        return None
    stored = unpack_from("<I", header, _CRC)[0]
    first, count, width, due = unpack_from("<QIII", header, _ENTRIES)
    left, crc = count * width, 0
    if stored != _header_crc(header) or left > _MAX_ENTRY_BYTES:
        return None
    while left > 0:
        if first >= disk.sectors or not disk.read_if_sound(first, disk.spare):
            return None
        crc = crc32(disk.spare[:left], crc)
        first += 1
        left -= disk.sector_size
    return header if crc == due else None


def damaged_copy(disk: "Disk") -> int:
    """The sector for the header of a copy that is damaged while the other is whole; else 0."""
    header = _whole_header(disk, 1)
    if not header:
        return 1 if _whole_header(disk, disk.sectors - 1) else 0
    other = unpack_from("<QQ", header, _PLACES)[1]
    return other if 1 < other < disk.sectors and not _whole_header(disk, other) else 0


def restore_copy(disk: "Disk", sector: int) -> None:
    """Only sectors outside the room that the table gives to partitions are written."""
    source = disk.sectors - 1 if sector == 1 else 1
    header = _whole_header(disk, source)
    if not header:
        return
    _, _, first_usable, last_usable = unpack_from("<4Q", header, _PLACES)
    old, count, width = unpack_from("<QII", header, _ENTRIES)
    length = -(-count * width // disk.sector_size)
    new = 2 if sector == 1 else sector - length
    if new + length > first_usable and new <= last_usable:
        return
    for i in range(length):
        disk.read(old + i, disk.spare)
        disk.write(new + i, disk.spare)
        disk.sync()
    pack_into("<QQ", header, _PLACES, sector, source)
    pack_into("<Q", header, _ENTRIES, new)
    pack_into("<I", header, _CRC, _header_crc(header))
    disk.write(sector, header)
    disk.sync()
