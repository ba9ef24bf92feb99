"""Compiling the board's code for whichever board is connected, and copying it there."""

import ast
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ..problems import Problem
from . import sources

# As `sys.implementation._mpy` numbers them.
_ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)

_ASK = """
import os, sys
lib = [path for path in sys.path if path.endswith('/lib')][0]
home = lib[:-4] or '/'
print(repr((getattr(sys.implementation, '_mpy', 0), sys.platform, lib, os.listdir(home))))
"""

# A .py file left by `mip` would be imported in place of the new .mpy file.
_REMOVE_OLD = """
import os
def remove(path):
    if os.stat(path)[0] & 0x4000:
        for name in os.listdir(path):
            remove(path + '/' + name)
        os.rmdir(path)
    else:
        os.remove(path)
for name in os.listdir(LIB):
    if name.split('.')[0] in OURS:
        remove(LIB + '/' + name)
"""


@dataclass(frozen=True)
class Board:
    mpy: int
    platform: str
    lib: str
    files: list[str]

    @property
    def architecture(self) -> str | None:
        index = self.mpy >> 10 & 0xF
        return _ARCHITECTURES[index] if index < len(_ARCHITECTURES) else None

    @property
    def version(self) -> str:
        return f"{self.mpy & 0xFF}.{self.mpy >> 8 & 3}"


def _run_module(module: str, *args: str | Path) -> str:
    if not importlib.util.find_spec(module):
        raise Problem(f"{module} is not installed: install lean-mpy with its [deploy] extra")
    done = subprocess.run(
        [sys.executable, "-m", module, *map(str, args)],
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    if done.returncode:
        lines = (done.stdout + done.stderr).strip().splitlines() or ["failed"]
        raise Problem(lines[-1] if lines[-1].startswith(module) else f"{module}: {lines[-1]}")
    return done.stdout


def mpremote(port: str, *args: str | Path) -> str:
    return _run_module("mpremote", "connect", port, *args)


def ask(port: str) -> Board:
    return Board(*ast.literal_eval(mpremote(port, "exec", _ASK).strip().splitlines()[-1]))


def stage(files: dict[str, Path], board: Board, folder: Path) -> None:
    """Compile what this board can load. The rest goes as source, for the board to compile."""
    emitted = _run_module("mpy_cross", "--version").split("mpy v")[-1].strip()
    mpy_cross = importlib.import_module("mpy_cross")
    for name, source in files.items():
        target = folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        native = name.endswith("_viper.py")
        if native:
            loadable = board.architecture and board.version == emitted
        else:
            loadable = board.version.split(".")[0] == emitted.split(".")[0]
        if not loadable:
            shutil.copyfile(source, target)
            continue
        flags = [f"-march={board.architecture}"] if native else []
        arguments = [*flags, "-s", source.name, "-o", str(target.with_suffix(".mpy")), str(source)]
        if mpy_cross.run(*arguments).wait():
            raise Problem(f"mpy-cross failed on {name}")


def deploy(
    name: str, port: str, optional: Iterable[str], overwrite: bool, say: Callable[[str], object]
) -> None:
    board = ask(port)
    folder = sources.BOARDS / name
    if f"import {board.platform}\n" not in (folder / "sd_pins.py").read_text():
        raise Problem(f"the connected board is an {board.platform}, which {name} is not")
    files = sources.package_files()
    for part in optional:
        files |= sources.package_files(part)
    say(f"Found {board.platform}: {board.architecture or 'no native code'}, .mpy {board.version}")
    home = board.lib[:-3]
    with tempfile.TemporaryDirectory() as temporary:
        stage(files, board, Path(temporary))
        tops = sorted(Path(temporary).iterdir())
        ours = [path.stem for path in tops]
        commands: list[str | Path] = [] if "lib" in board.files else ["mkdir", ":" + board.lib, "+"]
        commands += ["exec", f"LIB, OURS = {board.lib!r}, {ours!r}{_REMOVE_OLD}", "+"]
        commands += ["cp", "-r", *tops, f":{board.lib}/"]
        for own in ("sd_pins.py", "main.py"):
            if own in board.files and not overwrite:
                say(f"Kept the board's own {own}; --overwrite replaces it")
            else:
                commands += ["+", "cp", folder / own, f":{home}{own}"]
        mpremote(port, *commands)
    say(f"Installed {len(files)} modules in {board.lib}")


def selftest(port: str) -> str:
    return mpremote(port, "exec", "import lean_selftest as t, sd_pins as p; t.run(p.open_card())")
