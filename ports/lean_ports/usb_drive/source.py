"""Reading the real files, and knowing whether they still are what the picture shows."""

import os
import time
from binascii import crc32

from ..runtime import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from .table import Entry

PART_BYTES = 1 << 31
LARGEST_WHOLE = (1 << 32) - 32768  # Some FAT code cannot count clusters up to 4 GiB.
_SAMPLE = const(512)
_LONGEST_ROW = const(4096)
_MARK_BITS = const(0xFFFFFF)
_FIRST_TEXT_BYTE = const(9)
_ENOENT = const(2)
_FIRST_YEAR = const(1980)
_YEARS = const(128)
_KIND_BITS = const(0xF000)
_IS_FILE = const(0x8000)
IS_FOLDER = const(0x4000)
INODE = const(1)  # Of what `os.stat` returns.
SIZE = const(6)
MODIFIED = const(8)


def is_file(found: "tuple[int, ...]") -> bool:
    return found[0] & _KIND_BITS == _IS_FILE


def next_item(listing: "Iterator[Any]") -> "Any":
    for item in listing:
        return item


def fat_stamp(seconds: int) -> int:
    year, month, day, hour, minute, second = time.gmtime(max(seconds, 0))[:6]
    year = min(max(year - _FIRST_YEAR, 0), _YEARS - 1)
    return (year << 9 | month << 5 | day) << 16 | hour << 11 | minute << 5 | second // 2


def _sample(file: "Any", start: int, end: int) -> bytearray:
    file.seek(start)
    sample = bytearray(end - start)  # `read` would make far more garbage.
    count = file.readinto(sample)
    return sample if count == len(sample) else sample[:count]


def start_of(entry: "Entry") -> int:
    return max(entry.part - 1, 0) * PART_BYTES


def mark_of(file: "Any", inode: int, entry: "Entry") -> int:
    """Appending leaves it as it is. A file written anew differs at one end or the other."""
    start, count = start_of(entry), min(entry.size, _SAMPLE)
    # The end first, or reading from the start would pass for the beginning of a long read.
    mark = crc32(_sample(file, start + entry.size - count, start + entry.size), inode & _MARK_BITS)
    if entry.size > count:
        mark = crc32(_sample(file, start, start + count), mark)
    return mark & _MARK_BITS


def flushed_rows(file: "Any") -> int:
    """How many of its bytes to show, or -1 while it is being written anew."""
    if not hasattr(file, "flush_state"):
        return file.seek(0, 2)
    size, _, is_growing, _ = file.flush_state()
    if is_growing:
        for end in range(size, max(size - _LONGEST_ROW, 0), -_SAMPLE):
            tail = _sample(file, max(end - _SAMPLE, 0), end)
            if min(tail) < _FIRST_TEXT_BYTE:
                break
            if b"\n" in tail or end == len(tail):
                return end - len(tail) + tail.rfind(b"\n") + 1
    return size


class Source:
    def __init__(self, path: bytes, entry: "Entry") -> None:
        self._path = path
        self._entry = entry
        self._next = -1  # Where the file stands, if we know.
        self._checked = None  # The file's state at that time.
        self.file: Any = open(path, "rb")

    def read(self, offset: int, buffer: "bytearray | memoryview") -> None:
        file, entry = self.file, self._entry
        if offset != self._next:
            file.seek(start_of(entry) + offset)
        self._next = -1
        is_same = file.readinto(buffer) == len(buffer)
        state = file.flush_state() if hasattr(file, "flush_state") else None
        if state and state[0] < 0:  # It is being written anew.
            is_same = False
        if is_same and (state is None or state != self._checked):
            found = os.stat(self._path)
            has_grown = found[SIZE] > start_of(entry) + entry.size
            is_same = has_grown or fat_stamp(found[MODIFIED]) == entry.stamp
            is_same = is_same and mark_of(file, found[INODE], entry) == entry.mark
        else:
            self._next = offset + len(buffer)
        if not is_same:
            raise OSError(_ENOENT)
        self._checked = state
