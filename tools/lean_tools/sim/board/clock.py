"""Simulated time, and whose turn it is: alarms, callbacks and threads.

Time moves only when the program sleeps, polls, loops or uses a bus, and one thread runs at a time.
So the same program always does the same things in the same order.
"""

import _thread

from .hardware import card, crash, halt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

NEVER = float("inf")
_QUEUE_DEPTH = 8  # As on a board, more callbacks than this are dropped.
_POLLS_BEFORE_WAITING = 100
_LONGEST_STEP_US = 20_000
_BRIEF_US = 1000
_BRIEF_ACTS_AT_TRUE_SPEED = 20_000
_TURNS_IN_A_STEP = 997  # A prime, so that nested loops do not always give way at the same place.
_LEAST_STEP_US = _TURNS_IN_A_STEP  # No board goes round a loop in much less than 1 us.
_TURNS_FOR_EACH_US = 20_000  # After this many, a turn costs 1 us more.
_STUCK = (
    "The program waits for something that never happens. Give it pin changes or UART data, "
    "or end the run with cut_after_seconds."
)


class Alarm:
    """Hardware: its action runs on time, whatever the program is doing."""

    def __init__(self, action: "Callable[[], object]") -> None:
        self.action = action
        self.at_us = NEVER

    def set(self, at_us: float) -> None:
        self.cancel()
        self.at_us = at_us
        if at_us < NEVER:
            alarms.insert(sum(other.at_us <= at_us for other in alarms), self)

    def cancel(self) -> None:
        if self in alarms:
            alarms.remove(self)


class _Watchdog:
    """A long loop is hurried along in case it is waiting. If it was computing, a board may have
    taken less time, so the watchdog does not count the time that was added."""

    def __init__(self) -> None:
        self._alarm = Alarm(self._ring)
        self._overdue = False
        self.added_us = 0.0

    def feed(self, timeout_us: int) -> None:
        self._alarm.set(card.now_us + timeout_us)
        self._overdue = False
        self.added_us = 0

    def _ring(self) -> None:
        if self.added_us <= 0:
            halt("watchdog")
        self._alarm.set(card.now_us + self.added_us)
        self._overdue = True
        self.added_us = 0

    def allow(self, step_us: int) -> float:
        """How much of a loop's step may pass. Just short of a bite, none does until the loop has
        really gone round for the time that was added."""
        room_us = 0 if self._overdue else self._alarm.at_us - card.now_us - 1
        if room_us < _LEAST_STEP_US and self.added_us > 0:
            self.added_us -= _LEAST_STEP_US
            return 0
        return max(min(step_us, room_us), _LEAST_STEP_US)


class Thread:
    def __init__(self) -> None:
        self.until_us = 0.0
        self.done: Callable[[], object] | None = None
        self.clock_reads = 0  # Since it last slept, was interrupted, or used an SPI bus.
        self.polls = 0  # Of anything else, since it last read the clock too.
        self.turns = 0  # Of `while` loops, since it last slept, polled, or used an SPI bus.
        self.brief_acts = 0  # Since it last used the card, or slept for longer.
        self.turn = _thread.allocate_lock()
        self.turn.acquire()


class _Processor:
    def __init__(self) -> None:
        self.main = self.running = Thread()
        self.threads = [self.main]
        self.callbacks: list[tuple[Callable[[Any], object], object]] = []
        self.masked = False  # Interrupts are disabled, or a callback is running.
        self.alarms_rung = 0
        self.card_uses = 0
        self.pauses = 0  # Sleeps and polls, of any thread.
        self.on_rest: Callable[[], None] = lambda: None  # Every thread has been waiting.


alarms: "list[Alarm]" = []
cpu = _Processor()
watchdog = _Watchdog()


def schedule(callback: "Callable[[Any], object]", argument: object) -> bool:
    if len(cpu.callbacks) >= _QUEUE_DEPTH:
        return False
    cpu.callbacks.append((callback, argument))
    return True


def _ring_alarms() -> None:
    while alarms and alarms[0].at_us <= card.now_us:
        cpu.alarms_rung += 1
        alarms.pop(0).action()


def _run_callbacks() -> None:
    while cpu.callbacks and not cpu.masked and cpu.running is cpu.main:
        callback, argument = cpu.callbacks.pop(0)
        cpu.masked = True
        cpu.main.clock_reads = cpu.main.polls = 0
        turns, cpu.main.turns = cpu.main.turns, 0
        try:
            callback(argument)
        except BaseException as fault:
            crash(fault)
        cpu.main.turns = turns
        cpu.masked = False


def spend(us: float) -> None:
    """The program is busy for this long."""
    card.now_us += us
    if alarms and alarms[0].at_us <= card.now_us:
        _ring_alarms()
    if cpu.callbacks:
        _run_callbacks()


def _is_awake(thread: Thread) -> bool:
    return card.now_us >= thread.until_us or bool(thread.done and thread.done())


def next_thread() -> Thread:
    """Let time pass until some thread has work to do. It has then had the latest turn."""
    while True:
        _ring_alarms()
        for thread in cpu.threads:
            if _is_awake(thread) or (thread is cpu.main and cpu.callbacks and not cpu.masked):
                cpu.threads.remove(thread)
                cpu.threads.append(thread)
                return thread
        soonest = alarms[0].at_us if alarms else NEVER
        for thread in cpu.threads:
            soonest = min(soonest, thread.until_us)
        if soonest == NEVER:
            halt("error", _STUCK)
        card.now_us = soonest
        cpu.on_rest()


def wait(us: float, done: "Callable[[], object] | None" = None) -> None:
    """Give way for this long, or until `done` returns true."""
    me = cpu.running
    until_us = card.now_us + us
    while True:
        me.until_us, me.done = until_us, done
        cpu.running = chosen = next_thread()
        if chosen is not me:
            chosen.turn.release()
            me.turn.acquire()
        _run_callbacks()
        if card.now_us >= until_us or (done and done()):
            return


def sleep(us: float, done: "Callable[[], object] | None" = None) -> None:
    cpu.pauses += 1
    wait(max(us, 1) + act(us < _BRIEF_US), done)


def act(is_brief: bool) -> int:
    """The program sleeps or uses an SPI bus. Returns how much longer that is to take.

    It is timed truly, until so many brief acts have come in a row that it must be waiting.
    """
    me = cpu.running
    me.clock_reads = me.polls = me.turns = 0
    me.brief_acts = me.brief_acts + 1 if is_brief else 0
    return min(max(me.brief_acts - _BRIEF_ACTS_AT_TRUE_SPEED, 0) // 8, _LONGEST_STEP_US)


def _look(times: int, tick_us: int) -> None:
    """A program that keeps looking and does little else is waiting, so time speeds up."""
    cpu.running.turns = 0
    cpu.pauses += 1
    if times < _POLLS_BEFORE_WAITING:
        spend(1)
        return
    step_us = tick_us - card.now_us % tick_us if tick_us else min(times // 8, _LONGEST_STEP_US)
    rung = cpu.alarms_rung
    wait(step_us, lambda: cpu.alarms_rung != rung)


def read(tick_us: int = 0) -> int:
    """Microseconds since the boot. A program that keeps reading sees every tick of `tick_us`."""
    me = cpu.running
    me.clock_reads += 1
    me.polls = 0
    _look(me.clock_reads, tick_us)
    return int(card.now_us)


def poll() -> None:
    """The program looks at a pin, a sensor or a flag."""
    cpu.running.polls += 1
    _look(cpu.running.polls, 0)


def _events() -> "tuple[int, int, int]":
    """These change when something happens that a loop may be waiting for."""
    return cpu.alarms_rung, cpu.pauses, len(cpu.threads)


def _take_step(turns: int) -> None:
    start_us, seen = card.now_us, _events()
    step_us = watchdog.allow(_LEAST_STEP_US + _TURNS_IN_A_STEP * turns // _TURNS_FOR_EACH_US)
    wait(step_us, lambda: _events() != seen)
    if step_us > _LEAST_STEP_US:
        watchdog.added_us += max(min(card.now_us - start_us, step_us) - _LEAST_STEP_US, 0)


def turn() -> bool:
    """The host puts this into the condition of a `while` loop, which may compute or be waiting."""
    me = cpu.running
    me.turns = turns = me.turns + 1
    if not turns % _TURNS_IN_A_STEP:
        _take_step(turns)
    elif turns == 1 and len(cpu.threads) > 1:
        wait(0)  # A loop that uses a bus each time round never gets as far as a step.
    return True


def fill_step() -> None:
    """The program has done a step's worth of work: its next turn pays for that."""
    me = cpu.running
    me.turns += _TURNS_IN_A_STEP - 1 - me.turns % _TURNS_IN_A_STEP


def idle_turn() -> bool:
    """In place of `turn`, for a loop that can only be waiting."""
    poll()
    return True
