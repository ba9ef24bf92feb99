"""Counting the rows and bytes that a program had written, and that a cut took away."""

import errno
import posixpath
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from . import card
from .boots import Note

_MOVES = ("removed", "renamed")


def normal(path: str) -> str:
    return "/" + posixpath.normpath(path).lstrip("/")


@dataclass(frozen=True)
class Written:
    """What the program believes that a file holds, from `start` on."""

    start: int = 0
    data: bytes = b""
    ends: tuple[int, ...] = ()  # Of its rows.

    def with_bytes(self, offset: int, new: bytes) -> "Written":
        at = offset - self.start
        if not self.data or not 0 <= at <= len(self.data):
            return replace(self, start=offset, data=new)
        return replace(self, data=self.data[:at] + new + self.data[at + len(new) :])

    def with_rows(self, ends: list[int]) -> "Written":
        """Rows may be written again, after a seek or an error."""
        return replace(self, ends=(*self.ends[: bisect_left(self.ends, ends[0])], *ends))

    def missing(self, found: bytes) -> tuple[int, int]:
        """How many rows and bytes are not in `found`. A torn sector spoils some in the middle."""
        found = found[self.start : self.start + len(self.data)]
        spoiled = []
        if not self.data.startswith(found):
            spoiled = [at for at, pair in enumerate(zip(found, self.data)) if pair[0] != pair[1]]
        rows = {bisect_right(self.ends, self.start + at) for at in spoiled}
        rows.update(range(bisect_right(self.ends, self.start + len(found)), len(self.ends)))
        return len(rows - {len(self.ends)}), len(spoiled) + len(self.data) - len(found)


@dataclass(frozen=True)
class Loss:
    path: str
    rows: int
    bytes: int
    erased: bool  # By the next boot, rather than lost in the cut.


class Ledger:
    """What each file holds, as the program believes."""

    def __init__(self) -> None:
        self.files: dict[str, Written] = {}  # The file that was written last comes last.
        self.rewritten: set[str] = set()  # Such a file holds state: its old rows are not a log.

    def copy(self) -> "Ledger":
        twin = Ledger()
        twin.files = self.files.copy()
        twin.rewritten = self.rewritten
        return twin

    def enter(self, note: Note) -> None:
        if note.kind not in ("wrote", "rows", "emptied", *_MOVES):
            return
        path = normal(note.fields[0])
        written = self.files.pop(path, Written())
        if note.kind == "wrote":
            self.files[path] = written.with_bytes(note.fields[2], bytes.fromhex(note.fields[3]))
        elif note.kind == "rows":
            self.files[path] = written.with_rows(note.fields[1])
        elif note.kind == "renamed":
            self.files.pop(normal(note.fields[1]), None)
        elif note.kind == "emptied" and written.data:
            self.rewritten.add(path)

    def put_away(self, next_boot: Iterable[Note]) -> set[str]:
        """The files that the next boot renamed, or removed to make room, rather than lost."""
        logs = [path for path, written in self.files.items() if written.ends] or list(self.files)
        newest = logs[-1] if logs else None
        moves = [(n.kind, normal(n.fields[0])) for n in next_boot if n.kind in _MOVES]
        return {path for kind, path in moves if kind == "renamed" or path != newest}

    def erased(self, next_boot: Iterable[Note]) -> set[str]:
        """The files that the next boot wiped before it had read any log to restore them from.

        What they hold afterwards is new, however like the old rows it looks.
        """
        logs = self.files.keys() - self.rewritten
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
        with card.opened(image) as files:
            for path in filter(files.exists, found):
                found[path] = files.read(path)
    except OSError as fault:
        if fault.errno != errno.ENODEV:
            raise
    return found


def lost(
    ledger: Ledger, at_cut: dict[str, bytes], after_boot: dict[str, bytes], next_boot: list[Note]
) -> list[Loss]:
    """For each file: what had not reached the card, and what the boot erased."""
    excused = ledger.rewritten | ledger.put_away(next_boot)
    erased = ledger.erased(next_boot) - excused
    losses = []
    for path, written in ledger.files.items():
        kept = at_cut[path]
        if path in ledger.rewritten:  # Its old content is as good as the new.
            kept = (bytes(written.start) + written.data)[: len(kept)]
        elif path in erased:
            kept = b""
        elif path not in excused:
            kept = kept[: len(posixpath.commonprefix((kept, after_boot[path])))]
        losses.append(Loss(path, *written.missing(kept), path in erased))
    return losses
