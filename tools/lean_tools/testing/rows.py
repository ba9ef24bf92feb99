"""Counting the rows that a program had written, and that a cut took away."""

import errno
import posixpath
from collections.abc import Iterable
from pathlib import Path

from . import card
from .boots import Note

_MOVES = ("removed", "renamed")


def normal(path: str) -> str:
    return "/" + posixpath.normpath(path).lstrip("/")


class Ledger:
    """Where each row ends in each file, as the program believes."""

    def __init__(self) -> None:
        self.ends: dict[str, list[int]] = {}  # The file that was written last comes last.
        self.rewritten: set[str] = set()  # Such a file holds state: its old rows are not a log.

    def copy(self) -> "Ledger":
        twin = Ledger()
        twin.ends = {path: ends.copy() for path, ends in self.ends.items()}
        twin.rewritten = self.rewritten
        return twin

    def enter(self, note: Note) -> None:
        if note.kind not in ("rows", "emptied", *_MOVES):
            return
        path = normal(note.fields[0])
        ends = self.ends.pop(path, [])
        if note.kind == "rows":
            new = note.fields[1]
            if ends and new[0] <= ends[-1]:  # Written again, after a seek or an error.
                ends = [end for end in ends if end < new[0]]
            ends += new
            self.ends[path] = ends
        elif note.kind == "renamed":
            self.ends.pop(normal(note.fields[1]), None)
        elif note.kind == "emptied" and ends:
            self.rewritten.add(path)

    def put_away(self, next_boot: Iterable[Note]) -> set[str]:
        """The files that the next boot renamed, or removed to make room, rather than lost."""
        newest = next(reversed(self.ends), None)
        moves = [(n.kind, normal(n.fields[0])) for n in next_boot if n.kind in _MOVES]
        return {path for kind, path in moves if kind == "renamed" or path != newest}

    def erased(self, next_boot: Iterable[Note]) -> set[str]:
        """The files that the next boot wiped before it had read any log to restore them from.

        What they hold afterwards is new, however like the old rows it looks.
        """
        logs = self.ends.keys() - self.rewritten
        wiped = set()
        for note in next_boot:
            if note.kind in ("read", "renamed") and normal(note.fields[0]) in logs:
                break
            if note.kind in ("emptied", "removed"):
                wiped.add(normal(note.fields[0]))
        return wiped


def contents(image: Path, paths: Iterable[str]) -> dict[str, bytes]:
    """A file that is missing is empty, as are all of them on a card not yet formatted."""
    found = dict.fromkeys(paths, b"")
    try:
        with card.opened(image) as fs:
            for path in found:
                if card.exists(fs, path):
                    found[path] = card.read(fs, path)
    except OSError as fault:
        if fault.errno != errno.ENODEV:
            raise
    return found


def lost(
    ledger: Ledger, at_cut: dict[str, bytes], after_boot: dict[str, bytes], next_boot: list[Note]
) -> dict[str, int]:
    """For each file: the rows that had not reached the card, and those that the boot erased."""
    excused = ledger.rewritten | ledger.put_away(next_boot)
    erased = ledger.erased(next_boot)
    counts = {}
    for path, ends in ledger.ends.items():
        kept = at_cut[path]
        if path not in excused:
            kept = b"" if path in erased else posixpath.commonprefix((kept, after_boot[path]))
        counts[path] = sum(end > len(kept) for end in ends)
    return counts
