"""For users' tests: run a logger on real MicroPython and a simulated card, and cut the power."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lean_mpy import LeanVfs
from lean_mpy.fsck import Finding, check
from lean_ports.image import ImageDevice

from .emulation import interpreter
from .sim.board import CUT_MARK


class ScriptError(Exception):
    """The script raised an exception of its own, or did not end in time."""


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
        self.image = Path(image).resolve()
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
        Other options are those of `lean_tools.sim.Faults` and `Timing`.
        """
        script = Path(script).resolve(strict=True)
        try:
            script.read_text("utf-8")
        except UnicodeError as fault:
            raise ScriptError(f"{script} must be saved as UTF-8: {fault}") from None
        cut = {"cut_at_sector": cut_at_sector, "cut_after": cut_after_bytes}
        plan = (str(self.image), str(script), self.cs, faults, cut, cut_on_print, cut_after_seconds)
        text = json.dumps(plan, ensure_ascii=False)
        code = f"from lean_tools.sim.board import boot; boot({text!r})"
        try:
            done = interpreter.run(
                "-c", code, path=[script.parent], timeout=timeout, cwd=self.image.parent
            )
        except subprocess.TimeoutExpired as late:
            output = (late.output or b"")[-2000:].decode(errors="replace")
            raise ScriptError(f"still running after {timeout} s:\n{output}") from None
        output, cut_mark, _ = done.stdout.partition(CUT_MARK)
        if done.returncode and not cut_mark:
            raise ScriptError(done.stdout + done.stderr)
        return Run(output, bool(cut_mark))

    def read(self, path: str) -> bytes:
        """A file as the next boot would find it. The path is the card's: "/log.csv"."""
        with ImageDevice(self.image, readonly=True) as device:
            try:
                return LeanVfs(device).open(path, "rb").read()
            except FileNotFoundError as fault:
                raise FileNotFoundError(fault.errno, "not on the card", path) from None

    def listdir(self, path: str = "/") -> list[str]:
        with ImageDevice(self.image, readonly=True) as device:
            return sorted(entry[0] for entry in LeanVfs(device).ilistdir(path))

    def check(self) -> list[Finding]:
        with ImageDevice(self.image, readonly=True) as device:
            return check(device)
