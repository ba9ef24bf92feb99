"""Every cut of one recorded run.

The program runs once, and the board reports each write. What a cut at any write leaves behind can
then be put together from those reports, so a cut costs one short boot however late it falls.
"""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from .boots import Ending, History
from .images import Snapshot
from .rows import Ledger

_ROUNDS = 2
_RECOVERY_SECONDS = 1  # The boot after a cut may take this much longer to get going.
_MOST_OF_A_PAUSE = 0.75
_SHORTEST_PAUSE = 0.1  # Seconds. A shorter one may be the card's own busy time.


@dataclass(frozen=True)
class Cut:
    number: int
    seconds: float
    clock: float
    moment: str
    output: str
    card: Snapshot
    flash: Snapshot
    ledger: Ledger

    def __str__(self) -> str:
        return f"cut {self.number}, at {self.seconds:.3f} s, {self.moment}"


def write_times(history: History) -> list[float]:
    return [note.fields[0] / 1e6 for note in history.notes if note.kind == "stored"]


def count(recording: History) -> int:
    return len(write_times(recording)) + 1


def each(recording: History, card: Snapshot, flash: Snapshot, only: int | None) -> Iterator[Cut]:
    """One cut in each write, numbered from 1, and one at the end. The snapshots are the start."""
    media = {"card": card.copy(), "flash": flash.copy()}
    whole_run = Ledger()
    for note in recording.notes:
        whole_run.enter(note)
    ledger = Ledger()
    ledger.rewritten = whole_run.rewritten

    def cut(number: int, seconds: float, clock: float, moment: str, printed: int) -> Cut:
        left = (media["card"].copy(), media["flash"].copy(), ledger.copy())
        return Cut(number, seconds, clock, moment, recording.output[:printed], *left)

    number = 1
    for note in recording.notes:
        ledger.enter(note)
        if note.kind != "stored":
            continue
        at_us, clock_us, medium, offset, in_hex = note.fields
        data = bytes.fromhex(in_hex)
        if only in (None, number):
            on_card = medium == "card"
            moment = f"tearing sector {offset // len(data)}" if on_card else "in a write to flash"
            made = cut(number, at_us / 1e6, clock_us / 1e6, moment, note.printed)
            if on_card:
                made.card.write(offset, random.Random(number).randbytes(len(data)))
            yield made
        media[medium].write(offset, data)
        number += 1
    if only in (None, number):
        printed = len(recording.output)
        yield cut(number, recording.seconds, recording.clock, "at the end of the run", printed)


def _longest_pause(recording: History) -> float:
    """In seconds between writes, once the program has settled down."""
    times = write_times(recording)
    gaps = [b - a for a, b in pairwise(times) if b > recording.seconds / 2]
    if recording.cut and times:
        gaps.append(recording.seconds - times[-1])
    return max(gaps, default=0)


def _first_in_the_loop(recording: History) -> str | None:
    paths = [note.fields[0] for note in recording.notes if note.kind == "rows"]
    still_written = set(paths[len(paths) // 2 :])
    return next((path for path in paths if path in still_written), None)


def next_boot(recording: History, seconds: float, timeout: float) -> Ending:
    """End the boot after a cut between two rounds of the program's work.

    Anywhere else, the check would be looking at a second cut. A round ends in the program's longest
    pause or, if it hardly pauses, when it comes back to the file that it writes first.
    """
    grace = min(seconds, Ending.grace_seconds)
    ending = Ending(
        seconds=seconds + _RECOVERY_SECONDS, timeout=timeout, grace_seconds=grace, rounds=_ROUNDS
    )
    pause = _longest_pause(recording)
    if pause >= _SHORTEST_PAUSE:
        return replace(ending, round_pause=pause * _MOST_OF_A_PAUSE)
    return replace(ending, round_file=_first_in_the_loop(recording))
