"""Going through the shared folder once, a step at a time, to note what the picture will show."""

import os
import time
from array import array

from ..runtime import const
from .names import count_slots, likeness, long_name, needs_a_number, plain_name
from .source import (
    INODE,
    IS_FOLDER,
    LARGEST_WHOLE,
    MODIFIED,
    PART_BYTES,
    fat_stamp,
    flushed_rows,
    is_file,
    mark_of,
    next_item,
)
from .table import FILE, FOLDER, NOTE, PAGE, Entry, Table, last_at_most
from .waiting import patiently

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .newest import Newest
    from .waiting import Steps

NOTE_NAME = const("NOT-ALL.TXT")
_NOTE = const(
    "%d files or folders are not shown. This drive holds only the newest %d files, and none that"
    " is damaged or was being rewritten.\r\nTo fetch them all: leanfs get board: / out\r\n"
)
_ENOENT = const(2)
_EBADF = const(9)
_ENODEV = const(19)
_REWRITE_TRIES = const(100)
_SPARE_PIECES = const(12)  # Of 1 KiB: what the program must have left.


class _TooMany(Exception):
    pass


def _examine(path: bytes, name: bytes) -> "list[Entry]":
    """The entries for one file, or none while it is being written anew."""
    found = os.stat(path)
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

    def __init__(self, folder: bytes, limit: int, newest: "Newest | None") -> None:
        self.table = Table()
        self.table.add(Entry(FOLDER, 0, 0, 0, 0, fat_stamp(int(time.time())), 0, folder))
        self.folders = array("H", (0,))  # Each one's entry,
        self.firsts = array("H")  # that of the first thing in it,
        self.first_slots = array("I")  # and how many slots all that comes before takes.
        self.slots = self.bytes = self.missed = 0
        self.note = b""
        self._limit = limit
        self._newest = newest  # Without it, all is shown.
        self._files = 0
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
                while item := (yield from patiently(next_item, listing)):
                    yield from self._visit(folder.rstrip(b"/") + b"/" + item[0], item[0], item[1])
            except OSError as fault:
                if not index and self.table.count == 1:
                    raise
                yield from self._miss(fault)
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

    def _miss(self, fault: OSError) -> "Steps[None]":
        """If the card has gone, so must the survey: it would show only a part."""
        if fault.errno in (_EBADF, _ENODEV):
            raise fault
        yield from patiently(os.stat, self.path(0))
        self.missed += fault.errno != _ENOENT

    def _visit(self, path: bytes, name: bytes, listed_as: int) -> "Steps[None]":
        try:
            found = yield from patiently(os.stat, path)
            if listed_as == IS_FOLDER:
                yield from self._visit_folder(path, name, found[MODIFIED])
            elif is_file(found) and self._wants(found[MODIFIED]):
                yield from self._visit_file(path, name)
            else:
                self.missed += 1
        except OSError as fault:
            yield from self._miss(fault)

    def _visit_folder(self, path: bytes, name: bytes, seconds: int) -> "Steps[None]":
        if self._newest:
            left_out = yield from self._newest.leave_out(path)
            self.missed += left_out
            if left_out:
                return
        elif len(self.folders) > self._limit:
            raise _TooMany
        self._add(Entry(FOLDER, 0, 0, 0, len(self.folders), fat_stamp(seconds), 0, name))

    def _visit_file(self, path: bytes, name: bytes) -> "Steps[None]":
        for _ in range(_REWRITE_TRIES):
            entries = yield from patiently(_examine, path, name)
            for entry in entries:
                yield False
                self._add(entry)
            if entries:
                return
            yield True
        self.missed += 1

    def _wants(self, seconds: int) -> bool:
        if self._newest:
            return self._newest.wants(seconds)
        self._files += 1
        if self._files > self._limit:
            raise _TooMany
        return True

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


def take_survey(folder: bytes, limit: int) -> "Steps[Survey]":
    survey = Survey(folder, limit, None)
    try:
        yield from survey.run()
        return survey
    except _TooMany:
        survey = None
    yield True
    from .newest import Newest

    newest = Newest(limit)
    yield from newest.learn(folder)
    survey = Survey(folder, limit, newest)
    yield from survey.run()
    return survey
