"""The journal's descriptor, and a commit's header. docs/journal-format.md explains them."""

from ..platform.runtime import const

# Signature, version, sector size, sectors that a commit may hold, and from version 2 on the
# distance between the slots and the file's length in blocks. A digest of these follows.
DESCRIPTOR = const("<16sHHHHI")
DESCRIPTOR_END = const(228)
SIGNATURE = const(b"lean-mpy journal")
VERSION = const(2)
PAGE_BYTES = const(16384)  # What a card may ruin at once.
SPREAD_FROM_BYTES = const(256 << 10)  # A smaller volume cannot spare a page for each slot.

# The header, after the digest in its first word.
COMMIT_MAGIC_AT = const(4)
COMMIT_MAGIC = const(b"LMJ1")
COUNTS_AT = const(8)
COUNTS = const("<IBBH")  # Sequence number, whole sectors, folded ones, work items.
BINDING_AT = const(16)
BINDING = const("<16sII")  # UUID, and the superblock's checksum before and after.
BEFORE = const(BINDING_AT + 16)
AFTER = const(BEFORE + 4)
RECORD = const(40)  # The allocator's state.
HOMES = const(72)
MOST_HOMES = const(15)
WORK = const(192)
FOLDED = const(208)  # In place of all but the first few work items.
OUTLINE = const(416)  # What the allocator knows of the bitmap.
HEADER_END = const(512)
FOLDED_BYTES = const(OUTLINE - FOLDED)

BOTH_COMMITS = const(2)
SEQUENCE_MASK = const(0xFFFFFF)
HALF_SEQUENCE = const(0x800000)

# The most that may be at stake in the journal alone.
MAX_COMMITS = const(120)
MAX_BYTES = const(65536)
