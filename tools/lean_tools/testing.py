"""For users' tests: run a logger on real MicroPython and a simulated card, and cut the power."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lean_mpy import LeanVfs
from lean_mpy.fsck import Finding, check
from lean_ports.image import ImageDevice

from . import interpreter

_CUT_STATUS = 99


class ScriptError(Exception):
    """The script raised an exception of its own."""


@dataclass(frozen=True)
class Run:
    output: str
    cut: bool  # False if the script came to its end first.


class SimulatedBoard:
    """A board with a card in `image`, which lasts from one `run` to the next."""

    def __init__(
        self, image: Path, size: int = 64 << 20, *, blank: bool = False, cs: int = 17
    ) -> None:
        """Makes the image, formatted unless `blank`, if it does not exist. `cs` is a pin number."""
        self.image = Path(image)
        self.cs = cs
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
        timeout: float = 60,
        **faults: Any,
    ) -> Run:
        """Boot, and run the file `script`. The end of the script is a power cut too.

        With `cut_on_print` or `cut_after_seconds`, the sectors or bytes are counted from then on.
        Other options are those of `lean_tools.sim.Faults`.
        """
        script = Path(script).resolve(strict=True)
        cut = {"cut_at_sector": cut_at_sector, "cut_after": cut_after_bytes}
        plan = (str(self.image), str(script), self.cs, faults, cut, cut_on_print, cut_after_seconds)
        text = json.dumps(plan, ensure_ascii=False)
        code = f"from lean_tools.sim.board import boot; boot({_CUT_STATUS}, {text!r})"
        done = interpreter.run("-c", code, path=[script.parent], timeout=timeout)
        if done.returncode not in (0, _CUT_STATUS):
            raise ScriptError(done.stdout + done.stderr)
        return Run(done.stdout, done.returncode == _CUT_STATUS)

    def read(self, path: str) -> bytes:
        """A file as the next boot would find it. The path is the card's: "/log.csv"."""
        with ImageDevice(self.image, readonly=True) as device:
            return LeanVfs(device).open(path, "rb").read()

    def listdir(self, path: str = "/") -> list[str]:
        with ImageDevice(self.image, readonly=True) as device:
            return sorted(entry[0] for entry in LeanVfs(device).ilistdir(path))

    def check(self) -> list[Finding]:
        with ImageDevice(self.image, readonly=True) as device:
            return check(device)
