"""What makes an ordinary file one of a ring log's: its name, and its flags."""

from ..platform.runtime import const
from .inode import IMMUTABLE, INLINE_ATTRIBUTES, PREALLOC

# 0000000042.log, or until its first use 0000000000-0007.log, which sorts before all the others.
DIGITS = const(10)
UNUSED_PREFIX = const(b"0000000000-")
SUFFIX = const(b".log")
USED_NAME_BYTES = const(14)
UNUSED_NAME_BYTES = const(19)
MOST_FILES = const(9999)

RING_FLAGS = IMMUTABLE | PREALLOC | INLINE_ATTRIBUTES
