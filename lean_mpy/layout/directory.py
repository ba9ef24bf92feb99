"""A directory entry: a header, a name, and padding up to a whole number of units."""

from ..platform.runtime import const

HEADER = const("<QBBH")  # Inode, type, length in units, bytes of name.
TYPE = const(8)
UNITS = const(9)
NAME_BYTES = const(10)
HEADER_SIZE = const(12)
UNIT = const(16)
NAME_MAX = const(255 * UNIT - HEADER_SIZE)

# In the type.
KIND_MASK = const(7)
KEPT = const(5)  # Deleted, but preserved.
HIDDEN = const(0x80)
