"""Flags for `getflags` and `chflags`, and for `setxattr`."""

HIDDEN = 1 << 12  # Of one name, not of the file: `ilistdir` leaves it out unless asked.
SYSTEM = 1 << 13  # A warning to tools; `leanfs rm` asks for --force.
ARCHIVE = 1 << 14  # Set by every write, for a backup program to clear.
SYNC = 1 << 15  # Every write is flushed at once.
NO_ACCESS_TIME = 1 << 16  # For other implementations: this one never updates access times.
IMMUTABLE = 1 << 17  # The blocks never move, so mode "w" empties the file in place.
PREALLOC = 1 << 18  # Blocks beyond the end stay with the file when it is closed.

XATTR_CREATE = 1
XATTR_REPLACE = 2
