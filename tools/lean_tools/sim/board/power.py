"""When the power fails."""

import builtins

from . import clock, plan
from .hardware import card, halt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_carried = plan.carried
_print = print
_counted = _carried["sectors"] is not None or _carried["bytes"] is not None
will_fail = _counted or bool(plan.cue) or plan.deadline_us is not None


def _start_counting() -> None:
    _carried["armed"] = True
    card.faults.cut_at_sector, card.faults.cut_after = _carried["sectors"], _carried["bytes"]


def _trigger() -> None:
    if not _counted:
        halt("cut")
    if not _carried["armed"]:
        _start_counting()


def _watched_print(*args: object, **options: "Any") -> None:
    _print(*args, **options)
    if "file" not in options and str(plan.cue) in " ".join(str(arg) for arg in args):
        _trigger()


def _watch_deadline(deadline_us: float) -> None:
    def on_rest() -> None:
        if card.now_us >= deadline_us:
            _trigger()

    clock.cpu.on_rest = on_rest
    alarm = clock.Alarm(lambda: None)  # It only makes a long sleep stop here.
    alarm.set(deadline_us)
    overdue = clock.Alarm(_trigger)  # For a program that never rests.
    overdue.set(deadline_us + plan.grace_us)
    own_alarms.extend((alarm, overdue))


own_alarms: "list[clock.Alarm]" = []  # The test's rather than the board's: deep sleep keeps them.


def connect() -> None:
    if _carried["armed"]:
        _start_counting()
    if plan.cue:
        builtins.print = _watched_print  # type: ignore
    if plan.deadline_us is not None:
        _watch_deadline(plan.deadline_us - plan.booted_at_us)
