"""Running the board: one MicroPython process for each boot, until the power fails."""

import json
import re
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..deployment import sources
from ..emulation import interpreter
from ..sim import Faults, Timing, board
from ..sim.board import NOTE_MARK
from . import advice, card, source
from .outcomes import Run, ScriptError
from .program import Program

_NOTE = re.compile(re.escape(NOTE_MARK) + r"(.*)\n")
_START = "__import__('lean_tools.sim.board.boot', None, None, ['boot']).boot()"
_FROZEN = Path(board.__file__).with_name("frozen")  # Stand-ins, after the project's own modules.
_PICO_CLOCK_START = 1_609_459_200  # 2021-01-01.
_SHOWN = 2000  # Characters of output in an error.


@dataclass(frozen=True)
class Bench:
    """The board and all that is wired to it."""

    image: Path
    flash: Path | None
    cs: int | None
    clock: float
    keep_clock: bool
    sensors: dict[str, object]
    modules: dict[str, str]
    settings: dict[str, Any]
    may_become_fat: bool
    on_lean: bool


class WantsFat(Exception):
    """The program mounts FAT, and the card is still new."""


@dataclass(frozen=True)
class Ending:
    """When the power fails. `SimulatedBoard.run` describes the first few."""

    sectors: int | None = None
    bytes: int | None = None
    seconds: float | None = None
    cue: str | None = None
    max_boots: int | None = None
    timeout: float = 60
    grace_seconds: float = 10  # How long after `seconds` to wait for a sleep.
    rounds: int = 0  # Of logging. One of the next two says where a round ends.
    round_pause: float | None = None
    round_file: str | None = None


@dataclass(frozen=True)
class Note:
    """From the board. `printed` is how much output there was before it."""

    printed: int
    kind: str
    fields: list[Any]


@dataclass
class History:
    clock: float
    output: str = ""
    errors: str = ""  # Such as asyncio's report of a task that died.
    notes: list[Note] = field(default_factory=list)
    resets: list[str] = field(default_factory=list)
    cut: bool = False
    seconds: float = 0

    def as_run(self) -> Run:
        return Run(self.output, self.cut, tuple(self.resets))

    def add(self, stdout: str) -> None:
        pieces = _NOTE.split(stdout)
        printed = len(self.output)
        for text, note in zip(pieces[::2], pieces[1::2]):
            printed += len(text)
            kind, *fields = json.loads(note)
            self.notes.append(Note(printed, kind, fields))
        self.output += "".join(pieces[::2])


def _check_settings(settings: dict[str, Any]) -> None:
    for name in settings:
        if not hasattr(Faults, name) and not hasattr(Timing, name):
            raise ScriptError(f"no such setting: {name}; docs/simulator.md lists the options")


def _microseconds(seconds: float | None) -> float | None:
    return None if seconds is None else seconds * 1e6


def _make_plan(program: Program, bench: Bench, ending: Ending, scratch: Path) -> dict[str, Any]:
    stand_ins = scratch / "modules"
    stand_ins.mkdir()
    for name, code in bench.modules.items():
        if not name.isidentifier():
            raise ValueError(f"modules[{name!r}]: the key is a module's name, such as 'dht'")
        (stand_ins / f"{name}.py").write_bytes(source.let_time_pass(code.encode()))
    # Deploying puts this on the board, so a project may have none. Its own comes first in the path.
    defaults = scratch / "defaults"
    defaults.mkdir()
    shutil.copy(sources.BOARDS / "pico" / "sd_pins.py", defaults)
    script = None
    if program.code is not None:
        (scratch / "script").write_bytes(program.code)
        script = (str(program.path), str(scratch / "script"))
    return bench.sensors | {
        "image": str(bench.image),
        "settings": bench.settings,
        "cs": bench.cs,
        "may_become_fat": bench.may_become_fat,
        "on_lean": bench.on_lean,
        "script": script,
        "flash": bench.flash and str(bench.flash),
        "library": [*interpreter.search_path(program.library), str(defaults), str(_FROZEN)],
        "stand_ins": str(stand_ins),
        "cue": ending.cue,
        "deadline_us": _microseconds(ending.seconds),
        "grace_us": _microseconds(ending.grace_seconds),
        "round_pause_us": _microseconds(ending.round_pause),
        "round_file": ending.round_file,
        "carried": {
            "elapsed_us": 0,
            "clock_us": round(bench.clock * 1e6),
            "cause": "power",
            "woken_by": 0,
            "rtc_memory": "",
            "readings": {},
            "armed": not ending.cue and ending.seconds is None,
            "sectors": ending.sectors,
            "bytes": ending.bytes,
            "has_logged": False,
            "round_stored": False,
            "rounds": ending.rounds,
            "quiet_at_us": None,
        },
    }


def _boot(plan: Path, cwd: Path, history: History, timeout: float) -> list[Any]:
    """Returns the fields of the boot's last note."""
    try:
        done = interpreter.run("-c", _START, plan, timeout=max(timeout, 0), cwd=cwd)
    except subprocess.TimeoutExpired as late:
        history.add((late.output or b"").decode(errors="replace"))
        history.output = history.output.partition(NOTE_MARK)[0]  # Half a note may be left.
        raise
    known = len(history.notes)
    history.add(done.stdout)
    history.errors += done.stderr
    if len(history.notes) == known or history.notes[-1].kind != "halt":
        raise ScriptError(f"{history.output}{done.stderr}MicroPython stopped ({done.returncode})")
    return history.notes[-1].fields


def run(program: Program, bench: Bench, ending: Ending, *, recording: bool = False) -> History:
    _check_settings(bench.settings)
    history = History(bench.clock)
    give_up_at = time.monotonic() + ending.timeout
    with tempfile.TemporaryDirectory() as scratch:
        plan = _make_plan(program, bench, ending, Path(scratch))
        plan["recording"] = recording
        plan_file = Path(scratch, "plan.json")
        while True:
            if not bench.keep_clock:
                plan["carried"]["clock_us"] = _PICO_CLOCK_START * 1_000_000
            plan_file.write_text(json.dumps(plan, ensure_ascii=False), "utf-8")
            try:
                left = give_up_at - time.monotonic()
                reason, message, carried = _boot(plan_file, bench.image.parent, history, left)
            except subprocess.TimeoutExpired:
                is_writing = bool(history.notes) and history.notes[-1].kind in (
                    "stored",
                    "wrote",
                    "rows",
                )
                hint = advice.for_timeout(ending.seconds is not None, is_writing or not recording)
                if history.resets:
                    hint += f" It booted {len(history.resets)} more times ({history.resets[-1]})."
                raise ScriptError(
                    f"still running after {ending.timeout} s:\n{history.output[-_SHOWN:]}{hint}"
                ) from None
            history.clock = carried["clock_us"] / 1e6
            history.seconds = carried["elapsed_us"] / 1e6
            if reason == "fat":
                raise WantsFat
            if reason == "error":
                mounts = [note.fields[0] for note in history.notes if note.kind == "mounted"]
                setting = advice.Setting(program.code is not None, mounts, card.is_fat(bench.image))
                raise ScriptError(
                    history.output + history.errors + advice.explain(message, setting)
                )
            if reason in ("cut", "end"):
                history.cut = reason == "cut"
                return history
            history.resets.append(reason)
            if len(history.resets) == ending.max_boots:
                return history
            plan["carried"] = carried | {"cause": reason}
