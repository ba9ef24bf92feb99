"""The partition table in a card's first sector."""

from ..platform.runtime import const

MBR_TABLE = const(446)
MBR_ENTRY = const("<B3xB3xII")  # Status, type, first sector, sectors.
MBR_TYPE = const(4)
MBR_ENTRY_SIZE = const(16)
MBR_SIGNATURE = const(510)
BOOT_SIGNATURE = const(b"\x55\xaa")  # What lies there, in a table or a boot record.

MBR_LEAN = const(0xEA)
