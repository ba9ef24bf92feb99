"""One boot, from power-on to its end."""

import builtins
import os
import random

from . import clock, files, plan, power, recorder
from .firmware import install, replace_fat
from .hardware import crash, halt

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ALREADY_IMPORTED = ("machine", "gc")  # The firmware's own _boot.py leaves these for main.py.


def _execute(name: str, path: str, names: "dict[str, Any]") -> None:
    with open(path) as source:
        code = compile(source.read(), name, "exec")
    names["__file__"] = name
    exec(code, names)


def _run_program(names: "dict[str, Any]") -> None:
    try:
        if plan.script:
            _execute(plan.script[0], plan.script[1], names)
            return
        for name in ("boot.py", "main.py"):
            if name in os.listdir():  # As on a board, boot.py may have changed the folder.
                _execute(name, name, names)
    except SystemExit as request:
        if request.args and request.args[0]:
            raise


def boot() -> None:
    main: Any = __import__("__main__")
    try:
        random.seed(plan.carried["clock_us"] & 0xFFFFFFFF)  # So that a sweep can be replayed.
        install()
        builtins._lean_turn = clock.turn  # type: ignore
        builtins._lean_idle_turn = clock.idle_turn  # type: ignore
        files.mount()
        if plan.recording:
            recorder.start()
        if plan.on_lean:
            replace_fat(__import__("lean_mpy").LeanVfs)
        power.connect()
        for name in _ALREADY_IMPORTED:
            setattr(main, name, __import__(name))
        _run_program(main.__dict__)
        if power.will_fail:  # A board goes on serving its timers, interrupts and threads.
            clock.wait(clock.NEVER, _is_idle)
    except BaseException as fault:
        crash(fault)
    halt("end")


def _is_idle() -> bool:
    cpu = clock.cpu
    pending = [alarm for alarm in clock.alarms if alarm not in power.own_alarms]
    return not pending and not cpu.callbacks and len(cpu.threads) == 1
