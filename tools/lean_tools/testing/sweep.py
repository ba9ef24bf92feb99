"""Trying every cut: boot again after each one, and judge what is on the card."""

import errno
import shutil
import tempfile
import traceback
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from . import boots, cuts, logs, rows
from .images import Snapshot
from .outcomes import CutFailure, Run, ScriptError
from .program import Program

if TYPE_CHECKING:
    from .board import SimulatedBoard

Check = Callable[["SimulatedBoard"], object]

_WORKERS = 2
_LINES_SHOWN = 5


@dataclass(frozen=True)
class Trial:
    """A cut, and the boot after it."""

    cut: cuts.Cut
    bench: boots.Bench
    at_cut: dict[str, bytes]
    history: boots.History | None
    error: str = ""

    @property
    def runs(self) -> list[Run]:
        return [Run(self.cut.output, True), *([self.history.as_run()] if self.history else [])]


def _tail(title: str, output: str) -> str:
    lines = output.splitlines()[-_LINES_SHOWN:]
    return "".join((f"\n{title}:", *(f"\n  {line}" for line in lines))) if lines else ""


class Sweeper:
    def __init__(
        self, program: Program, bench: boots.Bench, seconds: float, timeout: float
    ) -> None:
        """Records the program on copies of the card and the flash."""
        assert bench.flash
        self._program = program
        self._bench = bench
        self._start = Snapshot.of(bench.image), Snapshot.of(bench.flash)
        with tempfile.TemporaryDirectory() as scratch:
            ending = boots.Ending(seconds=seconds, timeout=timeout, grace_seconds=0)
            copy = self._set_up(Path(scratch), *self._start)
            self._recording = recording = boots.run(program, copy, ending, recording=True)
        if not logs.wrote_to_card(recording):
            raise ScriptError(
                f"{program.path} wrote nothing to the card in {recording.seconds:.0f} s. "
                + logs.why_silent(recording)
                + _tail("It printed", recording.output + recording.errors)
            )
        self._bench = replace(bench, may_become_fat=False)
        self._next_boot = cuts.next_boot(recording, seconds, timeout)
        self._logs = logs.Logs(recording)
        self.count = cuts.count(recording)

    def _set_up(self, folder: Path, card: Snapshot, flash: Snapshot) -> boots.Bench:
        folder.mkdir(exist_ok=True)
        card.save(folder / "card.img")
        flash.save(folder / "flash.img")
        return replace(self._bench, image=folder / "card.img", flash=folder / "flash.img")

    def _try(self, cut: cuts.Cut, folder: Path) -> Trial:
        bench = replace(self._set_up(folder, cut.card, cut.flash), clock=cut.clock)
        at_cut = {}
        try:
            at_cut = rows.contents(bench.image, cut.ledger.files)
            history = boots.run(self._program, bench, self._next_boot, recording=True)
            silence = self._silence(cut, history, folder)
        except ScriptError as fault:
            lines = str(fault).splitlines()[-4 * _LINES_SHOWN :]
            return Trial(cut, bench, at_cut, None, "\n  ".join(("The next boot failed:", *lines)))
        except OSError as fault:
            if fault.errno != errno.EIO:
                raise
            return Trial(cut, bench, at_cut, None, f"The card cannot be read: {fault}")
        return Trial(cut, bench, at_cut, history, silence)

    def _silence(self, cut: cuts.Cut, boot: boots.History, folder: Path) -> str:
        """What is wrong, if the program runs for ever and this boot did not go back to logging."""
        if not self._recording.cut or self._logs.resumed(boot):
            return ""
        if boot.cut and boot.seconds < self._recording.seconds:
            # Its other writes passed for rounds of logging, so it was stopped early.
            bench = replace(self._set_up(folder / "whole", cut.card, cut.flash), clock=cut.clock)
            ending = replace(self._next_boot, round_pause=None, round_file=None)
            boot = boots.run(self._program, bench, ending, recording=True)
        return "" if self._logs.resumed(boot) else self._logs.complaint(boot)

    def trials(self, only: int | None) -> Generator[Trial, None, None]:
        """In order, while the next few boot in the background."""
        with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(_WORKERS) as pool:
            waiting: deque[Future[Trial]] = deque()

            def finish(keep: int) -> Iterator[Trial]:
                while len(waiting) > keep:
                    trial = waiting.popleft().result()
                    yield trial
                    shutil.rmtree(trial.bench.image.parent)

            for cut in cuts.each(self._recording, *self._start, only):
                waiting.append(pool.submit(self._try, cut, Path(scratch, str(cut.number))))
                yield from finish(_WORKERS)
            yield from finish(0)


def _verdict(trial: Trial, board: "SimulatedBoard", check: Check | None) -> None:
    if trial.error:
        raise AssertionError(trial.error)
    if findings := board.check():
        shown = [f"{f.path}: {f.message}" if not f.block and f.path else str(f) for f in findings]
        shown[_LINES_SHOWN:] = ["..."] * (len(shown) > _LINES_SHOWN)
        raise AssertionError("\n  ".join(("The card is damaged:", *shown)))
    if check and check(board) is False:
        raise AssertionError("The check returned False.")


def _describe(fault: BaseException) -> str:
    *_, last = frames = traceback.extract_tb(fault.__traceback__)
    if last.filename == __file__:
        return str(fault)
    frame = next(frame for frame in frames if frame.filename != __file__)
    words = f"{type(fault).__name__}: {fault}".removesuffix(": ")
    return f"The check failed at {frame.filename}:{frame.lineno}: {frame.line}\n{words}"


def judge(trial: Trial, board: "SimulatedBoard", check: Check | None) -> list[rows.Loss]:
    """Returns what each file lost. `board` is as the trial left it."""
    __tracebackhide__ = True  # pytest then shows the report, and not how it was made.
    after_boot = {} if trial.error else rows.contents(board.image, trial.cut.ledger.files)
    try:
        _verdict(trial, board, check)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as fault:  # What pytest.fail raises is no Exception.
        history = trial.history
        report = (
            f"The program fails {trial.cut}.\n{_describe(fault)}"
            + _tail("Before the cut it printed", trial.cut.output)
            + _tail("The next boot printed", history.output + history.errors if history else "")
        )
        raise CutFailure(trial.cut.number, report) from None
    assert trial.history
    return rows.lost(trial.cut.ledger, trial.at_cut, after_boot, trial.history.notes)
