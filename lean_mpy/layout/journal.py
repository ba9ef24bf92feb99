"""The journal's descriptor, and a commit's header. docs/journal-format.md explains them."""

from ..platform.runtime import const

# Signature, version, sector size, sectors that a commit may hold, and from version 2 on the
# distance between the slots and the file's length in blocks. A digest of these follows.
DESCRIPTOR = const("<16sHHHHI")
DESCRIPTOR_END = const(228)
SIGNATURE = const(b"lean-mpy journal")
VERSION = const(3)
PAGE_BYTES = const(16384)  # What a card may ruin at once.
SPREAD_FROM_BYTES = const(256 << 10)  # A smaller volume cannot spare a page for each slot.

# The header, after the digest in its first word.
COMMIT_MAGIC_AT = const(4)
COMMIT_MAGIC = const(b"LMJ3")
OLD_COMMIT_MAGIC = const(b"LMJ1")  # Of formats 1 and 2.
COUNTS_AT = const(8)
COUNTS = const("<IBBH")  # Sequence number, whole sectors, folded ones, work items.
BINDING_AT = const(16)
BINDING = const("<16sII")  # UUID, and the superblock's checksum before and after.
BEFORE = const(BINDING_AT + 16)
AFTER = const(BEFORE + 4)
RECORD = const(40)
# Free blocks, cursor, chunks summed, the chunk from which the bitmap is bare, and whether the
# superblock's checksum of it is out of date.
RECORD_FIELDS = const("<QQIII")
PREFIX_SUM = const(68)
HOMES = const(72)
MOST_HOMES = const(15)
WORK = const(192)
FOLDED = const(208)  # In place of all but the first few work items.
GENERATION = const(416)  # Of the summary. Format 2 had an outline of the bitmap from here on.
FILL_AT = const(420)
FILL = const("<IQB")  # How many sectors hold one byte throughout, the first of them, and that byte.
MOST_FILLED = const(128)
HEADER_END = const(512)
FOLDED_BYTES = const(GENERATION - FOLDED)

BOTH_COMMITS = const(2)
SEQUENCE_MASK = const(0xFFFFFF)
HALF_SEQUENCE = const(0x800000)

# The most that may be at stake in the journal alone.
MAX_COMMITS = const(120)
MAX_BYTES = const(65536)

# A sector of the summary. It starts with the free blocks of all its pieces, in 64 bits.
TAG = const(8)  # The generation plus the sector's index, and one of the two states.
TAG_MASK = const(0xFFFFFFF)
PROVISIONAL = const(1 << 28)
FINAL = const(1 << 29)
ENTRIES = const(12)  # A digest of each piece, in 30 bits.
SHARE_SEED = const(0x2545F491)  # Unlike a bitmap's first word, which would cancel it.
SEAL_FROM_END = const(8)  # A digest of all before it. The last word is not used.
MOST_SUMMARY_SECTORS = const(544)
