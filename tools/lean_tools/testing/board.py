"""The board that a test drives."""

import copy
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from lean_mpy import LeanVfs
from lean_mpy.fsck import Finding
from lean_ports.image import ImageDevice

from . import boots, card, flash, program, sensors, tally
from .images import Snapshot
from .outcomes import CutFailure, Run, Sweep
from .sweep import Check, Sweeper, Trial, judge

_Result = TypeVar("_Result")
_BOOTS_WITH_NO_CUT = 25
_SWEEP_CLOCK = 1_767_268_800  # Noon on 2026-01-01: a cut must be the same when it is replayed.


class SimulatedBoard:
    """A board with a card in `image`. The card, the flash and the clock last from run to run."""

    def __init__(
        self,
        image: Path | str,
        size: int = 64 << 20,
        *,
        blank: bool = False,
        cs: int | None = None,
    ) -> None:
        """Makes the image, formatted unless `blank`, if it does not exist.

        The format is LEAN, or FAT if that is what the first program mounts.
        `cs` fixes the card's chip select to that pin. Otherwise it is the one the program uses.
        """
        self.image = Path(image).resolve()
        self.cs = cs
        self.clock: float | None = None  # Seconds since 1970 at the next boot. None is now.
        self.keep_clock = True  # If not, every boot starts on 2021-01-01, as a Pico's does.
        self.adc: dict[int, object] = {}
        self.pins: dict[int | str, object] = {}
        self.i2c: dict[int, object] = {}
        self.uart: dict[int, object] = {}
        self.ds18x20: dict[int | tuple[int, int], object] = {}
        self.dht: dict[int, object] = {}
        self.modules: dict[str, str] = {}
        self.on_lean = False  # If set, a program that mounts FAT gets LEAN.
        self.runs: list[Run] = []
        self._flash = flash.Flash(self.image.with_name(self.image.name + ".flash"))
        self._mount_points = {"/sd"}
        self._is_new = not self.image.exists() and not blank
        if not self.image.exists():
            self._flash.image.unlink(missing_ok=True)  # An earlier board's.
            with ImageDevice(self.image, size) as device:
                if not blank:
                    LeanVfs.mkfs(device)

    def run(
        self,
        script: Path | str,
        *,
        cut_at_sector: int | None = None,
        cut_after_bytes: int | None = None,
        cut_after_seconds: float | None = None,
        cut_on_print: str | None = None,
        max_boots: int | None = None,
        timeout: float = 60,
        **faults: Any,
    ) -> Run:
        """Switch on, and run `script`: a project's folder or one file. Its end is a power cut too.

        With `cut_on_print` or `cut_after_seconds`, the sectors or bytes are counted from then on.
        Other options are those of `lean_tools.sim.Faults` and `Timing`.
        """
        cuts = (cut_at_sector, cut_after_bytes, cut_after_seconds, cut_on_print)
        if max_boots is None and all(cut is None for cut in cuts):
            max_boots = _BOOTS_WITH_NO_CUT
        if max_boots is not None and max_boots < 1:
            raise ValueError("max_boots must be at least 1")
        loaded = program.load(script)
        if loaded.code is None:
            self._upload(loaded.path, self._flash, as_code=True)
        chip = self._flash if loaded.code is None else None
        history = self._on_its_own_format(
            loaded,
            self._bench(faults, chip, time.time()),
            lambda bench: boots.run(loaded, bench, boots.Ending(*cuts, max_boots, timeout)),
        )
        self._remember(history)
        self.runs.append(history.as_run())
        return self.runs[-1]

    def sweep(
        self,
        script: Path | str,
        seconds: float = 60,
        check: Check | None = None,
        *,
        only: int | None = None,
        progress: Callable[[int, int], object] | None = None,
        timeout: float = 60,
        **faults: Any,
    ) -> Sweep:
        """Cut the power in each write of the first `seconds`, boot again, and call `check(board)`.

        Raises `CutFailure` at the first cut that fails. Every cut starts from this board's card,
        which stays as it is; but `only`, the number of one cut, leaves it as that cut does.
        """
        __tracebackhide__ = True
        if not 0 < seconds < float("inf"):
            raise ValueError("seconds must be a number above 0")
        if refused := faults.keys() & {"ruin_page", "cut_at_sector", "cut_after"}:
            raise ValueError(f"a sweep makes its own cuts: give {min(refused)} to run instead")
        loaded = program.load(script)
        sweeper = self._record(loaded, seconds, timeout, faults)
        if only is not None and not 1 <= only <= sweeper.count:
            raise ValueError(f"there is no cut {only}: this sweep has 1 to {sweeper.count}")
        result = Sweep(sweeper.count if only is None else 1, 0, None, None)
        counts_failures = only is None and card.is_fat(self.image)  # There, they are no surprise.
        failures: list[CutFailure] = []
        with closing(sweeper.trials(only)) as trials:
            for done, trial in enumerate(trials, 1):
                twin = self._after(trial)
                if only is not None:
                    self._take_over(twin, with_flash=loaded.code is None)
                try:
                    result = tally.add(result, trial.cut, judge(trial, twin, check))
                except CutFailure as failure:
                    if not counts_failures:
                        raise
                    failures.append(failure)
                if progress:
                    progress(done, result.cuts)
        if failures:
            total = f"On FAT, {len(failures)} of {result.cuts} cuts fail. The first is shown above."
            raise CutFailure(failures[0].cut, f"{failures[0].report}\n{total}")
        if not result.bytes_tried and only is None:
            warnings.warn(tally.NOTHING_TRIED, stacklevel=2)
        return result

    def read(self, path: str) -> bytes:
        """A file as the next boot would find it: "/sd/log.csv", or just "/log.csv"."""
        with card.opened(self.image) as files:
            return files.read(card.find(files, path, self._mount_points))

    def listdir(self, path: str = "/") -> list[str]:
        with card.opened(self.image) as files:
            return files.names(card.find(files, path, self._mount_points))

    def read_flash(self, path: str) -> bytes:
        return self._flash.read(path)

    def check(self) -> list[Finding]:
        with card.opened(self.image) as files:
            return files.findings()

    def _on_its_own_format(
        self, loaded: program.Program, bench: boots.Bench, start: Callable[[boots.Bench], _Result]
    ) -> _Result:
        """If a program turns out to mount FAT, it starts afresh with that on the card."""
        if not self._is_new or self.on_lean or loaded.names_lean or self.listdir():
            return start(bench)
        flash_before = bench.flash and Snapshot.of(bench.flash)
        try:
            return start(replace(bench, may_become_fat=True))
        except boots.WantsFat:
            self._is_new = False
            card.make_fat(self.image)
            if bench.flash and flash_before:
                flash_before.save(bench.flash)
            return start(bench)

    def _upload(self, folder: Path, target: flash.Flash, *, as_code: bool) -> None:
        contents = flash.gather(folder, (self.image, self._flash.image), as_code=as_code)
        target.upload(folder, contents)

    def _bench(self, faults: dict[str, Any], chip: flash.Flash | None, now: float) -> boots.Bench:
        return boots.Bench(
            self.image,
            chip.image if chip else None,
            self.cs,
            now if self.clock is None else self.clock,
            self.keep_clock,
            sensors.encode(self.adc, self.pins, self.i2c, self.uart, self.ds18x20, self.dht),
            self.modules,
            faults,
            may_become_fat=False,
            on_lean=self.on_lean,
        )

    def _record(
        self, loaded: program.Program, seconds: float, timeout: float, faults: dict[str, Any]
    ) -> Sweeper:
        with tempfile.TemporaryDirectory() as scratch:
            if loaded.code is None:
                chip = self._flash
                self._upload(loaded.path, chip, as_code=True)
            else:  # A script's relative paths must go back in time with each cut too.
                chip = flash.Flash(Path(scratch, "flash.img"))
                self._upload(self.image.parent, chip, as_code=False)
            return self._on_its_own_format(
                loaded,
                self._bench(faults, chip, _SWEEP_CLOCK),
                lambda bench: Sweeper(loaded, bench, seconds, timeout),
            )

    def _after(self, trial: Trial) -> "SimulatedBoard":
        twin = copy.deepcopy(self)
        twin.image = trial.bench.image
        twin._flash.image = trial.bench.flash or twin._flash.image
        twin.runs += trial.runs
        if trial.history:
            twin._remember(trial.history)
        return twin

    def _take_over(self, twin: "SimulatedBoard", *, with_flash: bool) -> None:
        Snapshot.of(twin.image).save(self.image)
        if with_flash:
            Snapshot.of(twin._flash.image).save(self._flash.image)
        self.clock, self.runs = twin.clock, twin.runs.copy()
        self._mount_points |= twin._mount_points

    def _remember(self, history: boots.History) -> None:
        self.clock = history.clock
        mounts = (note.fields[0] for note in history.notes if note.kind == "mounted")
        self._mount_points |= {point.rstrip("/") for point in mounts}
