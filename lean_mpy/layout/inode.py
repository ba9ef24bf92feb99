"""An inode, and an indirect block, which this code calls a table."""

from ..platform.runtime import const

MAGIC_AT = const(4)  # In every structure, after a checksum of the rest.

INODE_MAGIC = const(b"NODE")
EXTENT_COUNT = const(8)
TABLE_COUNT = const(12)
LINKS = const(16)
OWNER = const(20)
GROUP = const(24)
ATTRIBUTES = const(28)
SIZE = const(32)
BLOCK_COUNT = const(40)
ACCESSED = const(48)
CHANGED = const(56)
MODIFIED = const(64)
CREATED = const(72)
FIRST_TABLE = const(80)
LAST_TABLE = const(88)
FORK = const(96)
INODE_EXTENTS = const(104)
INODE_SIZE = const(200)
INODE_SLOTS = const(8)  # Of extents that have no checksum.
EXTENT_BYTES = const(12)  # Of such an extent. All the starts come first, and then the sizes.

# Bits of ATTRIBUTES.
SYSTEM = const(1 << 13)
ARCHIVE = const(1 << 14)
SYNC = const(1 << 15)
IMMUTABLE = const(1 << 17)
PREALLOC = const(1 << 18)
INLINE_ATTRIBUTES = const(1 << 19)
KIND_SHIFT = const(29)

# Kinds of file, here and in a directory entry.
FILE = const(1)
DIRECTORY = const(2)
SYMLINK = const(3)
KIND_FORK = const(4)

TABLE_MAGIC = const(b"INDX")
TABLE_BLOCKS = const(8)
TABLE_OWNER = const(16)
TABLE_SELF = const(24)
PREVIOUS = const(32)
NEXT = const(40)
TABLE_USED = const(48)
TABLE_EXTENTS = const(56)
