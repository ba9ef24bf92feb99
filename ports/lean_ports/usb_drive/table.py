"""A thousand names, sizes and dates in a few kilobytes.

A logger's files are much alike. So a page holds one whole record, and of each of the others only
those bytes in which any of them differ.
"""

import struct
from array import array

from ..runtime import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .waiting import Steps

FILE = const(0)
FOLDER = const(1)  # Its `size` is its place among the folders.
NOTE = const(2)

PAGE = const(32)
_STRIDE = const(8)  # A ruler keeps the start of one entry in so many, and walks to the others.
_RECORD = const("<BBBBIII36s")
_RECORD_BYTES = const(52)
_NAME_BYTES = const(36)


class Entry:
    def __init__(
        self,
        kind: int,
        part: int,
        is_numbered: int,
        slots: int,
        size: int,
        stamp: int,
        mark: int,
        name: bytes,
    ) -> None:
        self.kind = kind
        self.part = part  # From 1, if FAT cannot hold the file whole.
        self.is_numbered = is_numbered  # Its name is shown with a number, to keep it apart.
        self.slots = slots  # In its directory.
        self.size = size
        self.stamp = stamp  # FAT's date and time.
        self.mark = mark  # Tells it from another file that takes its name.
        self.name = name


class Table:
    """All its pages lie in one buffer: strewn among our garbage, they would shred the heap."""

    def __init__(self) -> None:
        self.count = 0
        self._pages = bytearray()
        self._page_starts = array("I")
        self._latest = bytearray()  # Whole records that do not fill a page yet,
        self._differs = bytearray(_RECORD_BYTES)  # and in which places.
        self._long_names: dict[int, bytes] = {}

    def add(self, e: Entry) -> None:
        name = e.name
        if len(name) > _NAME_BYTES:
            self._long_names[self.count], name = name, b""
        fields = e.kind, e.part, e.is_numbered, e.slots, e.size, e.stamp, e.mark, name
        record, latest, differs = struct.pack(_RECORD, *fields), self._latest, self._differs
        latest.extend(record)
        for at in range(_RECORD_BYTES):
            differs[at] |= record[at] != latest[at]
        self.count += 1
        if not self.count % PAGE:
            self.close_page()

    def close_page(self) -> None:
        latest, differs = self._latest, self._differs
        varying = bytes([at for at in range(_RECORD_BYTES) if differs[at]])
        page = latest[:_RECORD_BYTES] + bytes((len(varying),)) + varying
        for start in range(0, len(latest), _RECORD_BYTES):
            page.extend(bytes([latest[start + at] for at in varying]))
        self._page_starts.append(len(self._pages))
        self._pages.extend(page)
        self._latest, self._differs = bytearray(), bytearray(_RECORD_BYTES)

    def get(self, index: int) -> Entry:
        if index // PAGE == len(self._page_starts):
            start = index % PAGE * _RECORD_BYTES
            record = self._latest[start : start + _RECORD_BYTES]
        else:
            pages, start = self._pages, self._page_starts[index // PAGE]
            record, width = pages[start : start + _RECORD_BYTES], pages[start + _RECORD_BYTES]
            start += _RECORD_BYTES + 1
            row = width * (index % PAGE + 1)
            for at in range(start, start + width):
                record[pages[at]] = pages[at + row]
        entry = Entry(*struct.unpack(_RECORD, record))
        entry.name = entry.name.rstrip(b"\0") or self._long_names.get(index, b"")
        return entry


def last_at_most(values: "array[int]", wanted: int) -> int:
    """Its place among values that never fall."""
    low, high = 0, len(values)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if values[middle] <= wanted else (low, middle)
    return low


class Ruler:
    """Lays the entries end to end, each as long as `measure` says, and points at one of them."""

    def __init__(self, table: Table, measure: "Callable[[Entry], int]") -> None:
        self._table = table
        self._measure = measure
        self._starts = array("I")
        self.length = 0
        self._point(0, 0)

    def lay_out(self) -> "Steps[None]":
        for index in range(self._table.count):
            if not index % _STRIDE:
                self._starts.append(self.length)
                yield False
            self.length += self._measure(self._table.get(index))

    def _point(self, index: int, start: int) -> None:
        entry = self._table.get(index)
        end = start + self._measure(entry)
        self.index, self.entry, self.start, self.end = index, entry, start, end

    def go_to(self, index: int) -> None:
        if not 0 <= index - self.index <= index % _STRIDE + 1:
            self._point(index - index % _STRIDE, self._starts[index // _STRIDE])
        while self.index < index:
            self._point(self.index + 1, self.end)

    def find(self, position: int) -> None:
        if not self.start <= position < self.end:
            stride = last_at_most(self._starts, position)
            if position < self.start or stride > self.index // _STRIDE:
                self.go_to(stride * _STRIDE)
            while self.end <= position:
                self._point(self.index + 1, self.end)
