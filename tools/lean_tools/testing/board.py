"""The board that a test drives."""

import copy
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from lean_mpy import LeanVfs
from lean_mpy.fsck import Finding, check
from lean_ports.image import ImageDevice

from . import boots, card, flash, program, sensors
from .images import Snapshot
from .outcomes import Run, Sweep
from .sweep import Check, Sweeper, Trial, judge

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
        self.modules: dict[str, str] = {}
        self.runs: list[Run] = []
        self._flash = flash.Flash(self.image.with_name(self.image.name + ".flash"))
        self._mount_points = {"/sd"}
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
        bench = self._bench(faults, self._flash if loaded.code is None else None, time.time())
        history = boots.run(loaded, bench, boots.Ending(*cuts, max_boots, timeout))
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
        with closing(sweeper.trials(only)) as trials:
            for done, trial in enumerate(trials, 1):
                twin = self._after(trial)
                if only is not None:
                    self._take_over(twin, with_flash=loaded.code is None)
                for path, count in judge(trial, twin, check).items():
                    if count > result.rows_lost:
                        result = replace(
                            result, rows_lost=count, worst_file=path, worst_cut=trial.cut.number
                        )
                written = sum(map(len, trial.cut.ledger.ends.values()))
                result = replace(result, rows_tried=max(result.rows_tried, written))
                if progress:
                    progress(done, result.cuts)
        return result

    def read(self, path: str) -> bytes:
        """A file as the next boot would find it: "/sd/log.csv", or just "/log.csv"."""
        with card.opened(self.image) as fs:
            return card.read(fs, card.find(fs, path, self._mount_points))

    def listdir(self, path: str = "/") -> list[str]:
        with card.opened(self.image) as fs:
            return card.names(fs, card.find(fs, path, self._mount_points))

    def read_flash(self, path: str) -> bytes:
        return self._flash.read(path)

    def check(self) -> list[Finding]:
        with ImageDevice(self.image, readonly=True) as device:
            return check(device)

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
            sensors.encode(self.adc, self.pins, self.i2c, self.uart),
            self.modules,
            faults,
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
            return Sweeper(loaded, self._bench(faults, chip, _SWEEP_CLOCK), seconds, timeout)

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
