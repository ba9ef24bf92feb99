"""What a run or a sweep gives back, or raises."""

from dataclasses import dataclass


class ScriptError(Exception):
    """The program raised an exception of its own, could not be loaded, or did not end in time."""


@dataclass(frozen=True)
class Run:
    output: str
    cut: bool  # False if the program came to its end first.
    resets: tuple[str, ...] = ()  # Each "deepsleep", "reset", "soft_reset" or "watchdog", in order.
