"""Running real MicroPython, with this project's board code on its path."""

import importlib.util
import os
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from ..deployment import sources
from ..problems import Problem, missing_extra

_ROOTS = (sources.CORE.parent, sources.PORTS.parent, Path(__file__).parents[2])


def command() -> list[str]:
    if chosen := os.environ.get("MICROPYTHON"):
        return [chosen]
    if importlib.util.find_spec("micropython_unix"):
        # Run with -m, it would exit with 0 whatever happened.
        return [sys.executable, "-c", "import sys, micropython_unix as m; sys.exit(m.main())"]
    if found := shutil.which("micropython"):
        return [found]
    raise missing_extra("running MicroPython, unless MICROPYTHON names a build of it,", "demo")


def search_path(first: Iterable[Path] = ()) -> list[str]:
    return [str(folder) for folder in dict.fromkeys((*first, sources.BOARDS / "common", *_ROOTS))]


def run(
    *args: str | Path,
    heap: str = "64M",
    path: Iterable[Path] = (),
    timeout: float | None = None,
    cwd: Path | None = None,
) -> subprocess.CompletedProcess[str]:
    search = [".frozen", *search_path(path)]
    return subprocess.run(
        [*command(), "-X", f"heapsize={heap}", *map(str, args)],
        env=os.environ | {"MICROPYPATH": os.pathsep.join(search)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        encoding="utf-8",
        errors="backslashreplace",
        timeout=timeout,
        cwd=cwd,
    )


def output(*args: str | Path, heap: str = "64M") -> str:
    """Run a script that is expected to succeed."""
    done = run(*args, heap=heap)
    if done.returncode:
        raise Problem(f"MicroPython failed:\n{done.stdout}{done.stderr}")
    return done.stdout
