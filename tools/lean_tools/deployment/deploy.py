"""Compiling the board's code for whichever board is connected, and copying it there."""

import ast
import importlib.util
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..host.board import watchdog
from ..problems import Problem, missing_extra
from . import catalogue
from .bundle import architecture_of, write_bundle

OLDEST_FIRMWARE = (1, 22)

# mpremote says these whatever the cause.
_NOT_OPENED = ("mpremote: failed to access", "mpremote: no device")

# It must run on firmware too old for the rest.
_ASK = """
import os, sys
def attempt(ask, default):
    try:
        return ask()
    except (OSError, AttributeError):
        return default
# /rom is a file system in the firmware's own flash, which cannot be written.
libs = [path for path in sys.path if path.endswith('/lib') and not path.startswith('/rom/')]
lib = '/lib' if '/lib' in libs or not libs else libs[0]
print(repr((
    attempt(lambda: sys.implementation._mpy, 0),
    sys.platform,
    lib,
    attempt(lambda: os.listdir(lib[:-4] or '/'), []),
    attempt(lambda: sys.implementation._machine, sys.platform),
    sys.implementation.version[:3],
    attempt(lambda: open(lib[:-3] + 'sd_pins.py', 'rb').read(), b''),
)))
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
    """What a connected board says of itself."""

    mpy: int
    platform: str
    lib: str
    files: list[str]
    machine: str = ""  # Such as "Raspberry Pi Pico with RP2040".
    firmware: tuple[int, ...] = OLDEST_FIRMWARE
    sd_pins: bytes = b""

    @property
    def architecture(self) -> str | None:
        return architecture_of(self.mpy)

    @property
    def version(self) -> str:
        return f"{self.mpy & 0xFF}.{self.mpy >> 8 & 3}"


def _run_module(module: str, *args: str | Path) -> str:
    if not importlib.util.find_spec(module):
        raise missing_extra("deploying", "deploy")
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
    # mpremote would begin with the soft reset, which hides a watchdog. boot.py may start one too.
    hold = ("exec", watchdog.HOLD, "+")
    try:
        return _run_module("mpremote", "connect", port, "resume", *hold, "soft-reset", *hold, *args)
    except Problem as fault:
        if not str(fault).startswith(_NOT_OPENED):
            raise
    from ..host.board import repl  # It needs the extra, which is now known to be there.

    raise repl.cannot_open(repl.find_port(port, "--port "))


def ask(port: str) -> Board:
    return Board(*ast.literal_eval(mpremote(port, "exec", _ASK).strip().splitlines()[-1]))


def _model_of(board: Board, name: str | None) -> catalogue.Model:
    if board.firmware < OLDEST_FIRMWARE:
        has, needs = (".".join(map(str, version)) for version in (board.firmware, OLDEST_FIRMWARE))
        raise Problem(f"the board has MicroPython {has}: update it to {needs} or later")
    model = catalogue.MODELS[name] if name else catalogue.recognise(board.machine)
    if not model:
        raise Problem(
            f"the connected board ({board.machine}) is not one that lean-mpy knows: "
            "name the nearest with --board, and its pins with --sck, --mosi, --miso and --cs"
        )
    if model.platform != board.platform:
        raise Problem(f"the connected board is an {board.platform}, which {model.name} is not")
    return model


def _own_files(
    board: Board, model: catalogue.Model, pins: Mapping[str, int], overwrite: bool
) -> dict[str, str]:
    """Those of sd_pins.py and main.py that are to be written, with their text."""
    texts = {
        "sd_pins.py": model.sd_pins(pins),
        "main.py": (model.folder / "main.py").read_text(encoding="utf-8"),
    }
    kept = set() if overwrite else set(board.files)
    if pins:
        model.check_pins(catalogue.pins_in(texts["sd_pins.py"]), board.machine)
        theirs = board.sd_pins.decode(errors="replace")
        if "sd_pins.py" in kept and not catalogue.differs_only_in_pins(theirs):
            raise Problem(
                "the board's sd_pins.py has been edited: change the pins in it yourself, "
                "or add --overwrite, which replaces it and main.py"
            )
        kept.discard("sd_pins.py")
    return {name: text for name, text in texts.items() if name not in kept}


def deploy(
    name: str | None,
    port: str,
    optional: Iterable[str],
    overwrite: bool,
    say: Callable[[str], object],
    pins: Mapping[str, int] | None = None,
) -> None:
    """With no `name`, the board is asked what it is. Every refusal comes before any change."""
    board = ask(port)
    model = _model_of(board, name)
    own = _own_files(board, model, pins or {}, overwrite)
    code = f"{board.architecture or 'no native code'}, .mpy {board.version}"
    say(f"Found {board.machine} ({code}); installing for {model.name}")
    with tempfile.TemporaryDirectory() as temporary:
        lib = Path(temporary, "lib")
        lib.mkdir()
        count = len(write_bundle(lib, board.mpy, optional))
        tops = sorted(lib.iterdir())
        ours = [path.stem for path in tops]
        commands: list[str | Path] = [] if "lib" in board.files else ["mkdir", ":" + board.lib, "+"]
        commands += ["exec", f"LIB, OURS = {board.lib!r}, {ours!r}{_REMOVE_OLD}", "+"]
        commands += ["cp", "-r", *tops, f":{board.lib}/"]
        for file, text in own.items():
            Path(temporary, file).write_bytes(text.encode())
            commands += ["+", "cp", Path(temporary, file), f":{board.lib[:-3]}{file}"]
        mpremote(port, *commands)
    say(f"Installed {count} modules in {board.lib}")
    for file in ("sd_pins.py", "main.py"):
        if file not in own:
            say(f"Kept the board's own {file}; --overwrite replaces it")
    if "sd_pins.py" in own:
        wiring = catalogue.pins_in(own["sd_pins.py"]).items()
        say("Wire the card to GPIO " + ", ".join(f"{pin} ({role.upper()})" for role, pin in wiring))


def bundle(name: str, out: Path, optional: Iterable[str]) -> int:
    """Fill `out` as `deploy` fills /lib, in place of any earlier bundle. Returns how many files."""
    model = catalogue.MODELS[name]
    with tempfile.TemporaryDirectory() as temporary:
        lib = Path(temporary)
        written = write_bundle(lib, model.mpy, optional)
        ours = {path.stem for path in lib.iterdir()}
        old = sorted(out.rglob("*"), reverse=True)  # Each folder after what it holds.
        for path in old:
            inside = path.relative_to(out)
            compiled = path.is_dir() or path.suffix == ".mpy"
            if path.is_symlink() or not compiled or Path(inside.parts[0]).stem not in ours:
                raise Problem(
                    f"{out} holds {inside}, which is not ours: name a new or empty folder"
                )
        for path in old:
            if path.is_dir():
                path.rmdir()
            else:
                path.unlink()
        for path in written:
            target = out / path.relative_to(lib)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
    return len(written)


def selftest(port: str) -> str:
    return mpremote(port, "exec", "import lean_selftest as t, sd_pins as p; t.run(p.open_card())")
