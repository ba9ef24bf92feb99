"""GUID partition tables: reading, making, and changing a partition's type."""

from binascii import crc32
from struct import pack, pack_into, unpack_from

from ..errors import EIO, error
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .disk import Disk
    from .partition import Partition

# Signature, revision, size, CRC, own sector, other copy's, first and last usable, disk GUID,
# the entries' sector, their count and size, their CRC.
_HEADER = "<8sIII4xQQQQ16sQIII"
_HEADER_SIZE = 92
_HEADER_CRC = 16
_HEADER_ENTRIES_CRC = 88
_SIGNATURE = b"EFI PART"
_REVISION = 0x10000
_ENTRY = "<16s16sQQ"  # Type, GUID, first and last sector.
_ENTRY_SIZE = 128
_ENTRY_COUNT = 128
_MAX_ENTRIES = 1024


def table_sectors(disk: "Disk") -> int:
    """The room that one copy takes, header included."""
    return 1 + _ENTRY_COUNT * _ENTRY_SIZE // disk.sector_size


def _read_header(disk: "Disk", sector: int) -> "tuple[bytearray, int, int, int, int] | None":
    """Return a valid header, its entries' sector, count and size, and the other copy's sector."""
    header = bytearray(disk.sector_size)
    if not 0 < sector < disk.sectors or not disk.read_if_sound(sector, header):
        return None
    signature, _, size, crc, own, other, _, _, _, first, count, width, _ = unpack_from(
        _HEADER, header
    )
    pack_into("<I", header, _HEADER_CRC, 0)
    if signature != _SIGNATURE or own != sector or crc32(header[:size]) != crc:
        return None
    if count > _MAX_ENTRIES or width not in (128, 256, 512):
        return None
    return header, first, count, width, other


def _read_entries(
    disk: "Disk", first: int, count: int, width: int
) -> "tuple[list[Partition], int]":
    buf = bytearray(disk.sector_size)
    found: list[Partition] = []
    crc = 0
    for i in range(count):
        at = i * width % len(buf)
        if not at and not disk.read_if_sound(first + i * width // len(buf), buf):
            return [], -1  # It matches no CRC, so the other copy is tried.
        crc = crc32(buf[at : at + width], crc)
        kind, _, start, last = unpack_from(_ENTRY, buf, at)
        if any(kind) and 0 < start <= last:
            found.append((i + 1, kind, start, last - start + 1))
    return found, crc


def list_gpt(disk: "Disk") -> "list[Partition]":
    for sector in (1, disk.sectors - 1) * 2:  # Twice, in case a read was garbled.
        copy = _read_header(disk, sector)
        if copy:
            found, crc = _read_entries(disk, *copy[1:4])
            if crc == unpack_from("<I", copy[0], _HEADER_ENTRIES_CRC)[0]:
                return found
    raise error(EIO, "both copies of the GPT are damaged")


def _write_header(disk: "Disk", sector: int, header: bytearray, entries_crc: int) -> None:
    pack_into("<I", header, _HEADER_ENTRIES_CRC, entries_crc)
    pack_into("<I", header, _HEADER_CRC, crc32(header[: unpack_from(_HEADER, header)[2]]))
    disk.write(sector, header)
    disk.sync()


def write_table(disk: "Disk", kind: bytes, first: int, count: int, seed: bytes) -> None:
    """Make both copies of a table with one partition. GUIDs are derived from `seed`."""
    room = table_sectors(disk)
    last = disk.sectors - 1
    disk_guid, guid = (bytes((seed[0] ^ n,)) + seed[1:] for n in (1, 2))
    for own, other, entries in ((last, 1, last - room + 1), (1, last, 2)):
        crc = 0
        for i in range(room - 1):
            buf = bytearray(disk.sector_size)
            if not i:
                pack_into(_ENTRY, buf, 0, kind, guid, first, first + count - 1)
            crc = crc32(buf, crc)
            disk.write(entries + i, buf)
        fields = (_SIGNATURE, _REVISION, _HEADER_SIZE, 0, own, other, room + 1, last - room)
        header = bytearray(disk.sector_size)
        header[:_HEADER_SIZE] = pack(
            _HEADER, *(fields + (disk_guid, entries, _ENTRY_COUNT, _ENTRY_SIZE, 0))
        )
        _write_header(disk, own, header, crc)


def set_type(disk: "Disk", number: int, kind: bytes) -> None:
    primary = _read_header(disk, 1)
    for sector in (primary[4] if primary else disk.sectors - 1, 1):
        copy = _read_header(disk, sector)
        if copy:
            header, first, count, width, _ = copy
            stored = unpack_from("<I", header, _HEADER_ENTRIES_CRC)[0]
            if _read_entries(disk, first, count, width)[1] != stored:
                continue  # A new CRC would bless a damaged copy.
            buf = bytearray(disk.sector_size)
            index, at = divmod((number - 1) * width, len(buf))
            disk.read(first + index, buf)
            buf[at : at + len(kind)] = kind
            disk.write(first + index, buf)
            _write_header(disk, sector, header, _read_entries(disk, first, count, width)[1])


def grow(disk: "Disk", number: int, end: int) -> None:
    """Move the second copy to the end of the disk, and stretch a partition towards `end`."""
    copy = _read_header(disk, 1)
    if not copy:
        raise error(EIO, "the first copy of the GPT is damaged")
    header, first, count, width, _ = copy
    entries = bytearray(-(-count * width // disk.sector_size) * disk.sector_size)
    disk.read(first, entries)
    last = disk.sectors - 1
    second = last - len(entries) // disk.sector_size
    kind, guid, start, old = unpack_from(_ENTRY, entries, (number - 1) * width)
    pack_into(
        _ENTRY, entries, (number - 1) * width, kind, guid, start, max(min(end, second) - 1, old)
    )
    fields = list(unpack_from(_HEADER, header))
    fields[7] = second - 1
    for fields[4], fields[5], fields[9] in ((last, 1, second), (1, last, first)):
        disk.write(fields[9], entries)
        pack_into(_HEADER, header, 0, *fields)
        _write_header(disk, fields[4], header, crc32(entries[: count * width]))
