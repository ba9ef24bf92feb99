"""Going through the shared folder once, a step at a time, to note what the picture will show."""

import heapq
import os
import time
from array import array

from ..runtime import const
from .names import count_slots, likeness, long_name, needs_a_number, plain_name
from .source import (
    INODE,
    LARGEST_WHOLE,
    MODIFIED,
    PART_BYTES,
    fat_stamp,
    flushed_rows,
    mark_of,
)
from .table import FILE, FOLDER, NOTE, PAGE, Entry, Table, last_at_most
from .waiting import patiently

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from .waiting import Steps

NOTE_NAME = const("NOT-ALL.TXT")
_NOTE = const(
    "%d files or folders are not shown. This drive holds only the newest %d files, and none that"
    " is damaged or was being rewritten.\r\nTo fetch them all: leanfs get board: / out\r\n"
)
_KIND_BITS = const(0xF000)
_IS_FOLDER = const(0x4000)
_IS_FILE = const(0x8000)
_ENOENT = const(2)
_REWRITE_TRIES = const(100)
_SPARE_PIECES = const(12)  # Of 1 KiB: what the program must have left.
_CLOCK_SLACK = const(2)
_LONG_AGO = const(0x1FFFFFFF)


class _TooMany(Exception):
    pass


def _next_item(listing: "Iterator[Any]") -> "Any":
    for item in listing:
        return item


def _examine(path: bytes, name: bytes, found: "tuple[int, ...]") -> "list[Entry]":
    """The entries for one file, or none while it is being written anew."""
    with open(path, "rb") as file:
        size = flushed_rows(file)
        parts = range(1, -(-size // PART_BYTES) + 1) if size > LARGEST_WHOLE else (0,)
        entries = []
        for part in parts if size >= 0 else ():
            length = min(size - (part - 1) * PART_BYTES, PART_BYTES) if part else size
            entry = Entry(FILE, part, 0, 0, length, fat_stamp(found[MODIFIED]), 0, name)
            entry.mark = mark_of(file, found[INODE], entry)
            entries.append(entry)
    return entries


class Survey:
    """Each folder's entries lie together in the table. The shared folder itself comes first."""

    def __init__(self, folder: bytes, limit: int, is_wanted: "Callable[[int], bool]") -> None:
        self.table = Table()
        self.table.add(Entry(FOLDER, 0, 0, 0, 0, fat_stamp(int(time.time())), 0, folder))
        self.folders = array("H", (0,))  # Each one's entry,
        self.firsts = array("H")  # that of the first thing in it,
        self.first_slots = array("I")  # and how many slots all that comes before takes.
        self.slots = self.bytes = self.missed = 0
        self.note = b""
        self._limit = limit
        self._is_wanted = is_wanted
        self._verdict = b"", False
        self._seen = bytearray()  # The likeness of each name in the current folder.

    def parent(self, index: int) -> int:
        return self.folders[last_at_most(self.firsts, index)]

    def path(self, index: int) -> bytes:
        path = self.table.get(index).name
        while index:
            index = self.parent(index)
            path = self.table.get(index).name.rstrip(b"/") + b"/" + path
        return path

    def run(self) -> "Steps[None]":
        while len(self.firsts) < len(self.folders):
            index = self.folders[len(self.firsts)]
            self._begin_folder()
            try:
                folder = self.path(index)
                listing = yield from patiently(os.ilistdir, folder)
                while item := (yield from patiently(_next_item, listing)):
                    yield from self._visit(folder.rstrip(b"/") + b"/" + item[0], item[0], item[1])
            except OSError as fault:
                if not index and self.table.count == 1:
                    raise
                self.missed += fault.errno != _ENOENT
        self._begin_folder()
        if self.missed:
            self.note = (_NOTE % (self.missed, self._limit)).encode()
            self.table.add(Entry(NOTE, 0, 0, 0, len(self.note), 0, 0, b""))
        self.table.close_page()
        self._seen = bytearray()

    def _begin_folder(self) -> None:
        self._seen = bytearray(likeness(NOTE_NAME))
        self.firsts.append(self.table.count)
        self.first_slots.append(self.slots)

    def _visit(self, path: bytes, name: bytes, listed_as: int) -> "Steps[None]":
        entries = []
        try:
            yield from patiently(os.stat, path)  # Finding it is enough for one step.
            for _ in range(_REWRITE_TRIES):
                found = yield from patiently(self._look_at, path, name, listed_as)
                if found != []:
                    entries = found or []
                    break
                yield True
        except OSError as fault:
            if fault.errno == _ENOENT:
                return
        self.missed += not entries
        for entry in entries:
            yield False
            self._add(entry)

    def _look_at(self, path: bytes, name: bytes, listed_as: int) -> "list[Entry] | None":
        """None if it is not to be shown."""
        found = os.stat(path)
        if listed_as == _IS_FOLDER and len(self.folders) <= self._limit:
            return [Entry(FOLDER, 0, 0, 0, len(self.folders), fat_stamp(found[MODIFIED]), 0, name)]
        if found[0] & _KIND_BITS == _IS_FILE and self._wants(path, found[MODIFIED]):
            return _examine(path, name, found)
        return None

    def _wants(self, path: bytes, seconds: int) -> bool:
        """It is asked only once, however often we must try the file."""
        if path is not self._verdict[0]:
            self._verdict = path, self._is_wanted(seconds)
        return self._verdict[1]

    def _add(self, entry: Entry) -> None:
        if entry.kind == FOLDER:
            self.folders.append(self.table.count)
        name = plain_name(entry)
        like = likeness(name)
        entry.is_numbered = needs_a_number(name) or like in self._seen
        entry.slots = count_slots(long_name(entry, self.table.count))
        self._seen += like
        self.slots += entry.slots
        self.bytes += entry.size
        self.table.add(entry)
        if self.table.count % PAGE == 2:
            [bytearray(1024) for _ in range(_SPARE_PIECES)]  # Our MemoryError, not the program's.


class _Newest:
    """Three ways to choose files by their times, for three surveys in turn."""

    def __init__(self, limit: int) -> None:
        self._limit = self._room = limit
        self._began = int(time.time())
        self._ranks: list[int] = []
        self._best_left_out = -2 * _LONG_AGO
        self._ties_left_out = 0

    def _rank(self, seconds: int) -> int:
        """A file from the future was written before the clock restarted, so it is an old one."""
        rank = seconds - self._began
        return rank - _LONG_AGO if seconds > time.time() + _CLOCK_SLACK else rank

    def all(self, seconds: int) -> bool:
        self._room -= 1
        if self._room < 0:
            raise _TooMany
        return True

    def learn(self, seconds: int) -> bool:
        heapq.heappush(self._ranks, self._rank(seconds))
        if len(self._ranks) > self._limit:
            rank = heapq.heappop(self._ranks)
            if rank > self._best_left_out:
                self._best_left_out, self._ties_left_out = rank, 0
            self._ties_left_out += rank == self._best_left_out
        return False

    def choose(self, seconds: int) -> bool:
        self._ranks.clear()
        rank = self._rank(seconds)
        if rank == self._best_left_out:
            self._ties_left_out -= 1
            return self._ties_left_out < 0
        return rank > self._best_left_out


def take_survey(folder: bytes, limit: int) -> "Steps[Survey]":
    newest = _Newest(limit)
    try:
        survey = Survey(folder, limit, newest.all)
        yield from survey.run()
    except _TooMany:
        for is_wanted in (newest.learn, newest.choose):
            survey = Survey(folder, limit, is_wanted)
            yield from survey.run()
    return survey  # type: ignore
