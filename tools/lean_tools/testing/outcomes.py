"""What a run or a sweep gives back, or raises."""

from dataclasses import dataclass, field


class ScriptError(Exception):
    """The program raised an exception of its own, could not be loaded, or did not end in time."""


@dataclass(frozen=True)
class Run:
    output: str
    cut: bool  # False if the program came to its end first.
    resets: tuple[str, ...] = ()  # Each "deepsleep", "reset", "soft_reset" or "watchdog", in order.


class CutFailure(AssertionError):
    """The first cut of a sweep that the program did not come through."""

    def __init__(self, cut: int, report: str) -> None:
        super().__init__(cut, report)
        self.cut = cut
        self.report = report

    def __str__(self) -> str:
        return f"{self.report}\nTo replay this cut alone, give sweep the option only={self.cut}."


@dataclass(frozen=True)
class Sweep:
    """A sweep that passed."""

    cuts: int
    rows_lost: int  # The most that one cut took from one file...
    worst_file: str | None  # ...which file that was...
    worst_cut: int | None  # ...and the first cut to do so.
    rows_tried: int = field(default=0, compare=False)  # The most that were at stake at one cut.
    bytes_tried: int = field(default=0, compare=False)
    bytes_lost: int = field(default=0, compare=False)  # As for rows, and from which file.
    bytes_lost_from: str | None = field(default=None, compare=False)
    erased: bool = field(default=False, compare=False)  # A boot wiped a log that the cut had left.
