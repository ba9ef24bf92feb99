"""The board that a test drives."""

import time
from pathlib import Path
from typing import Any

from lean_mpy import LeanVfs
from lean_mpy.fsck import Finding, check
from lean_ports.image import ImageDevice

from . import boots, card, flash, program, sensors
from .outcomes import Run

_BOOTS_WITH_NO_CUT = 25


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
        self._flash = flash.Flash(self.image.with_name(self.image.name + ".flash"))
        self._mount_points = {"/sd"}
        if not self.image.exists():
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
            self._upload(loaded.path, as_code=True)
        bench = self._bench(faults, with_flash=loaded.code is None)
        history = boots.run(loaded, bench, boots.Ending(*cuts, max_boots, timeout))
        self._remember(history)
        return history.as_run()

    def read(self, path: str) -> bytes:
        """A file as the next boot would find it: "/sd/log.csv", or just "/log.csv"."""
        with card.opened(self.image) as fs:
            return fs.open(card.find(fs, path, self._mount_points), "rb").read()

    def listdir(self, path: str = "/") -> list[str]:
        with card.opened(self.image) as fs:
            return card.names(fs, card.find(fs, path, self._mount_points))

    def read_flash(self, path: str) -> bytes:
        return self._flash.read(path)

    def check(self) -> list[Finding]:
        with ImageDevice(self.image, readonly=True) as device:
            return check(device)

    def _upload(self, folder: Path, *, as_code: bool) -> None:
        contents = flash.gather(folder, (self.image, self._flash.image), as_code=as_code)
        self._flash.upload(folder, contents)

    def _bench(self, settings: dict[str, Any], *, with_flash: bool) -> boots.Bench:
        return boots.Bench(
            self.image,
            self._flash.image if with_flash else None,
            self.cs,
            time.time() if self.clock is None else self.clock,
            self.keep_clock,
            sensors.encode(self.adc, self.pins, self.i2c, self.uart),
            self.modules,
            settings,
        )

    def _remember(self, history: boots.History) -> None:
        self.clock = history.clock
        mounts = (note.fields[0] for note in history.notes if note.kind == "mounted")
        self._mount_points |= {point.rstrip("/") for point in mounts}
