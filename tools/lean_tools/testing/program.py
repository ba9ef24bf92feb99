"""A user's program: a project's folder, or a single script."""

import errno
import re
from dataclasses import dataclass
from pathlib import Path

from . import source
from .outcomes import ScriptError


@dataclass(frozen=True)
class Program:
    path: Path
    code: bytes | None  # A script's. A project's is in the flash.

    @property
    def names_lean(self) -> bool:
        """Such a program may try FAT first, and expects that to fail."""
        files = [self.path] if self.code is not None else self.path.glob("*.py")
        return any(re.search(rb"lean_mpy|lean_logger", path.read_bytes()) for path in files)

    @property
    def library(self) -> list[Path]:
        """The host's folders that a script imports from."""
        return [] if self.code is None else [self.path.parent, self.path.parent / "lib"]


def load(given: Path | str) -> Program:
    path = Path(given).resolve()
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "no such script or project folder", str(path))
    if not path.is_dir():
        return Program(path, source.prepare(path))
    if not (path / "main.py").is_file() and not (path / "boot.py").is_file():
        raise ScriptError(
            f"{path} has no main.py or boot.py: give the folder that goes on the board"
        )
    return Program(path, None)
