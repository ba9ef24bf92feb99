"""Runs on MicroPython: a script's surroundings, with a simulated card behind `machine`."""

import builtins
import json
import os
import sys
import time as real_time

from lean_ports.image import ImageDevice

from .card import SimulatedCard
from .faults import Faults, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

CUT_MARK = "\0power cut"  # Ends the output of a run that was cut.
_DAY_MS = 86_400_000


class Time:
    """Stands in for `time`, on the card's virtual clock: sleeping takes no real time."""

    def __init__(self, card: SimulatedCard, on_sleep: "Callable[[], None]") -> None:
        self._card = card
        self._on_sleep = on_sleep
        self._start_ns = real_time.time_ns()

    def __getattr__(self, name: str) -> "Any":
        return getattr(real_time, name)

    def sleep(self, seconds: float) -> None:
        self._card.now_us += seconds * 1e6
        self._on_sleep()

    def sleep_ms(self, ms: int) -> None:
        self.sleep(ms / 1e3)

    def sleep_us(self, us: int) -> None:
        self.sleep(us / 1e6)

    def ticks_us(self) -> int:
        self._card.now_us += 1  # So that a loop that only watches the clock ends.
        return int(self._card.now_us)

    def ticks_ms(self) -> int:
        return self.ticks_us() // 1000

    def time_ns(self) -> int:
        return self._start_ns + self.ticks_us() * 1000

    def time(self) -> int:
        return self.time_ns() // 10**9

    def gmtime(self, seconds: "int | None" = None) -> "Any":
        return real_time.gmtime(self.time() if seconds is None else seconds)

    localtime = gmtime


def make_machine(card: SimulatedCard, cs: int) -> object:
    """Every SPI bus leads to the card. Pins other than `cs` only remember their level."""

    class Pin:
        IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2

        def __init__(self, number: int, *_: int, **options: int) -> None:
            self.number = number
            self.level = 0
            self.init(**options)

        def init(self, *_: int, **options: int) -> None:
            self(options.get("value"))

        def __call__(self, level: "int | None" = None) -> int:
            if level is not None:
                self.level = level
                if self.number == cs:
                    card.cs(level)
            return self.level

        value = __call__

        def on(self) -> None:
            self(1)

        def off(self) -> None:
            self(0)

        def toggle(self) -> None:
            self(1 - self.level)

        high, low = on, off

    class ADC:
        def __init__(self, source: object) -> None:
            self.source = source

        def read_u16(self) -> int:
            return 14000 + card.noise.below(200)

        read_uv = read_u16

    def spi(*_: int, **__: object) -> object:
        return card.spi

    return type("machine", (), {"Pin": Pin, "ADC": ADC, "SPI": spi, "SoftSPI": spi})


def run_asyncio_on(clock: Time) -> None:
    try:
        core: Any = __import__("asyncio").core
    except ImportError:
        return
    # Its queue, in C, stamps a ready task by the real clock: keep that in the past.
    start = core.ticks() + _DAY_MS
    poll = core.IOQueue.wait_io_event

    def wait(queue: object, ms: int) -> None:
        clock.sleep_ms(max(ms, 0))
        poll(queue, min(ms, 0))

    core.ticks = lambda: start + clock.ticks_ms()
    core.IOQueue.wait_io_event = wait


class BoardCard(SimulatedCard):
    def cut_power(self) -> None:
        """The processor stops too. An exception would not do: a logger may catch them all."""
        self.remove()
        sys.stdout.write(CUT_MARK)
        os.system("kill -KILL $PPID")


def boot(plan: str) -> None:
    image, script, cs, settings, cut, cue, deadline_s = json.loads(plan)
    timing = Timing(**{name: settings.pop(name) for name in dir(Timing) if name in settings})
    card = BoardCard(ImageDevice(image), timing=timing, faults=Faults(**settings))
    armed = []

    def arm() -> None:
        if not armed:
            armed.append(True)
            for name, value in cut.items():
                setattr(card.faults, name, value)
            if (cue or deadline_s is not None) and set(cut.values()) == {None}:
                card.cut_power()

    def on_sleep() -> None:
        if deadline_s is not None and card.now_us >= deadline_s * 1e6:
            arm()

    real_print = print

    def watched_print(*args: object, **options: "Any") -> None:
        real_print(*args, **options)
        if cue and "file" not in options and cue in " ".join(str(arg) for arg in args):
            arm()

    modules: Any = sys.modules
    clock = Time(card, on_sleep)
    run_asyncio_on(clock)
    modules["machine"] = make_machine(card, cs)
    modules["time"] = modules["utime"] = clock
    builtins.print = watched_print  # type: ignore
    if not cue and deadline_s is None:
        arm()
    try:
        with open(script) as source:
            code = compile(source.read().lstrip("\ufeff"), script, "exec")
        exec(code, {"__name__": "__main__", "__file__": script})
    finally:
        card.remove()
