"""Telling whether the boot after a cut went back to logging."""

import posixpath
import re
from collections import Counter

from .boots import History
from .rows import normal

_SAME_START = 3  # Letters.


def _paths(history: History, kind: str) -> list[str]:
    return [normal(note.fields[0]) for note in history.notes if note.kind == kind]


def _family(path: str) -> str:
    """What is left of a name without its date or serial number."""
    return re.sub(r"\d+", "", path)


def _may_follow(log: str, new: str) -> bool:
    """log_1.csv or logB.csv may take over from log.csv, but error.csv and 1.txt do not."""
    log, new = posixpath.basename(log), posixpath.basename(new)
    if new[:_SAME_START] == log[:_SAME_START]:
        return True
    return new != _family(new) and posixpath.splitext(new)[1] == posixpath.splitext(log)[1]


def wrote_to_card(history: History) -> bool:
    return any(
        note.kind == "wrote" or (note.kind == "stored" and note.fields[2] == "card")
        for note in history.notes
    )


def why_silent(history: History) -> str:
    """For a run that wrote nothing to the card."""
    mounts = [note.fields[0] for note in history.notes if note.kind == "mounted"]
    if any(note.kind == "stored" for note in history.notes):
        where = f"under {mounts[0]}" if mounts else "on the card, which it did not mount"
        return f"It wrote only to the board's flash: a log must lie {where}."
    wait = "Give it more seconds, or" if history.cut else "It came to its end: give it"
    state = "" if mounts else "It did not mount the card. "
    return f"{state}{wait} the sensor values or the button press that it waits for."


def _kept_writing(recording: History) -> list[str]:
    """The files of the later half of the writing: of those, the ones that grow, if any do."""
    writes = [note.fields for note in recording.notes if note.kind == "wrote"]
    if not writes:
        return []
    middle_us = (writes[0][1] + writes[-1][1]) / 2
    late = Counter(normal(path) for path, at_us, *_ in writes if at_us >= middle_us)
    emptied = Counter(_paths(recording, "emptied"))
    growing = [path for path, times in late.items() if times > 1 and emptied[path] < 2]
    return growing or list(late)


class Logs:
    """The files that a recorded run kept writing."""

    def __init__(self, recording: History) -> None:
        self._paths = _kept_writing(recording)
        self._families = set(map(_family, self._paths))
        self._known = set(map(_family, _paths(recording, "wrote")))

    def _includes(self, path: str) -> bool:
        if _family(path) in self._known:
            return _family(path) in self._families
        return any(_may_follow(log, path) for log in self._paths)

    def resumed(self, boot: History) -> bool:
        if not self._paths:  # Its writes do not go through files.
            return wrote_to_card(boot)
        return any(map(self._includes, set(_paths(boot, "wrote"))))

    def complaint(self, boot: History) -> str:
        """For a boot that has not resumed."""
        log = self._paths[-1] if self._paths else "the card"
        others = ", ".join(dict.fromkeys(_paths(boot, "wrote")))
        only = f" On the card it wrote only to {others}." if others else ""
        if not boot.cut:
            return f"The next boot came to the end of the program without writing to {log}.{only}"
        silent = f"The next boot wrote nothing in {boot.seconds:.0f} s to {log}.{only}"
        if faults := [reset for reset in boot.resets if reset != "deepsleep"]:
            return f"{silent} The board kept starting again ({faults[-1]})."
        return f"{silent} If the program logs less often than that, give it more seconds."
