"""The superblock."""

from ..platform.runtime import const

MAGIC = const(b"LEAN")
# In the order of the fields of `lean.superblock.Superblock`.
SUPERBLOCK = const("<I4sHBBI16s64s6QI4s3QIB")
HEAD_SIZE = const(181)  # The rest of the block is reserved.
STATE = const(12)
IDENTITY_BYTES = const(32)  # Checksum, state and UUID.
LEAN_1_0 = const(0x0100)

# Bits of the state.
CLEAN = const(1)
ERROR = const(2)
JOURNAL_LOST = const(1 << 29)  # Ours, from a repair's first write to its last.
# Bits of the capabilities.
EXTENT_CHECKSUMS = const(1)
