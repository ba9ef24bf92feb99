"""Testing a logger against every power cut, from a terminal."""

import runpy
import shlex
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path

import click

from ..problems import Problem
from ..terminal import complain, note, on_terminal, progress_bar
from ..testing import CutFailure, ScriptError, SimulatedBoard, Sweep, card
from ..testing.images import Snapshot
from ..testing.tally import NOTHING_TRIED
from .common import Size, command, say

Hook = Callable[[SimulatedBoard], object]
_REPORTS = 10  # Lines of progress, where there is no terminal to draw a bar on.
_LONGEST_TIMEOUT = 86_400  # Far longer ones overflow the system's timers.


def _say_lines(text: str) -> None:
    for line in text.splitlines():
        say(line)


def _load_checks(path: Path, board: SimulatedBoard) -> Hook | None:
    """Runs the file's `prepare`, and returns its `check`."""
    sys.path.insert(0, str(path.resolve().parent))
    try:
        names = runpy.run_path(str(path))
        if "prepare" in names:
            names["prepare"](board)
    except Exception as fault:
        lines = [
            f.lineno for f in traceback.extract_tb(fault.__traceback__) if f.filename == str(path)
        ]
        where = f"{path}:{lines[-1]}" if lines else path
        raise Problem(f"{where}: {type(fault).__name__}: {fault}") from None
    if "check" not in names and "prepare" not in names:
        raise Problem(f"{path} has neither `def check(board)` nor `def prepare(board)`")
    return names.get("check")


def _sweep(
    board: SimulatedBoard,
    folder: Path,
    seconds: float,
    check: Hook | None,
    cut: int | None,
    timeout: float,
) -> Sweep:
    with progress_bar("Cutting the power") as draw, warnings.catch_warnings():
        warnings.filterwarnings("ignore", NOTHING_TRIED)  # The summary says it.
        warnings.showwarning = lambda message, *_: complain(f"warning: {message}")

        def progress(done: int, total: int) -> None:
            draw(done, total)
            if not on_terminal() and done * _REPORTS // total > (done - 1) * _REPORTS // total:
                note(f"{done} of {total} cuts")

        return board.sweep(folder, seconds, check, only=cut, progress=progress, timeout=timeout)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _summarise(result: Sweep, is_whole: bool, is_fat: bool) -> None:
    if is_whole and not result.bytes_tried:
        say(f"Nothing was tried. {NOTHING_TRIED}")
        say("Give it more --seconds, or the sensor values that it waits for.")
        return
    say("The cut passed." if result.cuts == 1 else f"All {result.cuts} cuts passed.")
    lost = _count(result.bytes_lost, "byte")
    if result.rows_lost:
        rows = _count(result.rows_lost, "row")
        say(f"A cut can lose {rows} of {result.worst_file} (cut {result.worst_cut} does).")
    if result.bytes_lost:
        say(f"The most that one takes from a file is {lost}, from {result.bytes_lost_from}.")
    elif result.bytes_tried:
        say("No cut lost a row that the program had written.")
    if result.bytes_tried and not result.rows_tried:
        say("Nothing that it wrote ends with a newline, so only bytes were counted.")
    if result.erased:
        say('The next boot wipes that file: open it with "a" rather than "w", or use a new name.')
    elif result.rows_lost > 1 and not is_fat:
        say("To lose less, flush more often.")


def _again(*options: str) -> str:
    return shlex.join(["leanfs", *sys.argv[1:], *options])


def _offer_lean() -> None:
    say(f"To try this FAT program on LEAN, unchanged: {_again('--on-lean')}")


@command("simulate my_logger --seconds 120 --check test_logger.py", image=False)
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option(
    "--seconds",
    type=click.FloatRange(0, min_open=True),
    default=60,
    show_default=True,
    help="How long the program runs, in simulated time.",
)
@click.option(
    "--check",
    "checks",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A Python file with check(board), to judge each cut, or prepare(board), to add sensors.",
)
@click.option("--max-lost", type=click.IntRange(0), help="Fail if a cut loses more rows than this.")
@click.option("--max-lost-bytes", type=click.IntRange(0), help="The same, in bytes.")
@click.option("--on-lean", is_flag=True, help="Give LEAN to a program that mounts FAT.")
@click.option("--cut", type=click.IntRange(1), help="Replay only this cut.")
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    help="With --cut: a new image file, for the card as the next boot leaves it.",
)
@click.option("--size", type=Size(), default="64M", show_default=True, help="The card's size.")
@click.option(
    "--timeout",
    type=click.FloatRange(0, _LONGEST_TIMEOUT, min_open=True),
    default=60,
    show_default=True,
    help="How long to wait for one run of the program, in real seconds.",
)
def simulate(
    folder: Path,
    seconds: float,
    checks: Path | None,
    max_lost: int | None,
    max_lost_bytes: int | None,
    on_lean: bool,
    cut: int | None,
    save: Path | None,
    size: int,
    timeout: float,
) -> None:
    """Run a logger on a simulated board, and cut the power in each of its writes.

    FOLDER holds what goes on the board, such as main.py and lib/. One script will do too.
    """
    if save and not cut:
        raise click.UsageError("--save needs --cut, to say which card to save")
    if save and save.exists():
        raise Problem(f"{save} exists: give --save a new name")
    with tempfile.TemporaryDirectory() as scratch:
        board = SimulatedBoard(Path(scratch, "card.img"), size)
        board.on_lean = on_lean
        check = _load_checks(checks, board) if checks else None
        try:
            result = _sweep(board, folder, seconds, check, cut, timeout)
        except ValueError as fault:
            raise Problem(str(fault)) from None
        except ScriptError as fault:
            _say_lines(str(fault))
            raise Problem("the program failed before any power cut") from None
        except CutFailure as failure:
            _say_lines(failure.report)
            if not cut:
                again = _again("--cut", str(failure.cut), "--save", "cut.img")
                say(f"To replay it and keep the card: {again}")
                if card.is_fat(board.image):
                    _offer_lean()
            raise Problem(f"cut {failure.cut} failed") from None
        finally:
            if save and board.runs:
                Snapshot.of(board.image).save(save)
        is_fat = card.is_fat(board.image)
    _summarise(result, not cut, is_fat)
    if is_fat and not cut:
        _offer_lean()
    for option, limit, tried, lost in (
        ("--max-lost", max_lost, result.rows_tried, result.rows_lost),
        ("--max-lost-bytes", max_lost_bytes, result.bytes_tried, result.bytes_lost),
    ):
        if limit is not None and not tried and not cut:
            instead = "use --max-lost-bytes" if result.bytes_tried else "see above"
            raise Problem(f"{option} had nothing to count: {instead}")
        if limit is not None and lost > limit:
            raise Problem(f"that is more than {option} {limit}")
