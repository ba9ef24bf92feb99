"""Compiling the board's code for whichever board is connected, and copying it there."""

import ast
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..problems import Problem, missing_extra
from . import catalogue, sources
from .bundle import architecture_of, write_bundle
from .installing import install

if TYPE_CHECKING:
    from ..host.board.repl import Repl

OLDEST_FIRMWARE = (1, 22)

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
    [name.split('.')[0] for package in ('/lean_mpy', '/lean_ports')
        for name in attempt(lambda: os.listdir(lib + package), [])],
    attempt(lambda: open(lib[:-3] + 'main.py', 'rb').read(1024), b''),
    attempt(lambda: bool(__import__('machine').USBDevice), False),
)))
"""
_START_DRIVE = "from lean_ports.usb_drive import UsbDrive\n", 'drive = UsbDrive("/sd")\n'
_SELFTEST = "import lean_selftest, sd_pins; lean_selftest.run(sd_pins.open_card())"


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
    installed: Sequence[str] = ()  # The modules that an earlier deployment left.
    main: bytes = b""  # The start of its main.py.
    can_be_a_drive: bool = False

    @property
    def architecture(self) -> str | None:
        return architecture_of(self.mpy)

    @property
    def version(self) -> str:
        return f"{self.mpy & 0xFF}.{self.mpy >> 8 & 3}"


def _stopped(port: str) -> "AbstractContextManager[Repl]":
    try:
        from ..host.board.repl import stopped
    except ModuleNotFoundError:
        raise missing_extra("reaching a board", "deploy") from None
    return stopped(port)


def _ask(repl: "Repl") -> Board:
    return Board(*ast.literal_eval(repl.run(_ASK).splitlines()[-1]))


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


def _with_drive(main: str) -> str:
    importing, starting = _START_DRIVE
    main = main.replace("from lean_logger", importing + "from lean_logger")
    return main.replace("\nLogger(", f"\n{starting}Logger(")


def _own_files(
    board: Board, model: catalogue.Model, pins: Mapping[str, int], overwrite: bool, as_drive: bool
) -> dict[str, str]:
    """Those of sd_pins.py and main.py that are to be written, with their text."""
    texts = {
        "sd_pins.py": model.sd_pins(pins),
        "main.py": (model.folder / "main.py").read_text(encoding="utf-8"),
    }
    kept = set() if overwrite else set(board.files)
    if as_drive:
        if not board.can_be_a_drive:
            raise Problem(
                "this board cannot be a USB drive, which needs an RP2 with MicroPython 1.23, or an "
                "ESP32-S2 or S3 with 1.25: fetch its logs with `leanfs get board:`"
            )
        if board.main.split() == texts["main.py"].encode().split():  # It is ours, as we left it.
            kept.discard("main.py")
        texts["main.py"] = _with_drive(texts["main.py"])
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
    optional: Collection[str],
    overwrite: bool,
    say: Callable[[str], object],
    pins: Mapping[str, int] | None = None,
) -> None:
    """With no `name`, the board is asked what it is. Every refusal comes before any change."""
    with _stopped(port) as repl, tempfile.TemporaryDirectory() as temporary:
        board = _ask(repl)
        model = _model_of(board, name)
        parts = set(board.installed).intersection(sources.OPTIONAL).union(optional)
        own = _own_files(board, model, pins or {}, overwrite, sources.USB_DRIVE in optional)
        code = f"{board.architecture or 'no native code'}, .mpy {board.version}"
        say(f"Found {board.machine} ({code}); installing for {model.name}")
        lib = Path(temporary)
        modules = {
            path.relative_to(lib).as_posix(): path.read_bytes()
            for path in write_bundle(lib, board.mpy, parts)
        }
        install(repl, board.lib, modules, own)
    say(f"Installed {len(modules)} modules in {board.lib}, and restarted the board")
    for file in ("sd_pins.py", "main.py"):
        if file not in own:
            say(f"Kept the board's own {file}; --overwrite replaces it")
    if sources.USB_DRIVE in optional and "main.py" not in own and b"UsbDrive" not in board.main:
        say("To start the drive, put these two lines at the top of main.py:")
        for line in _START_DRIVE:
            say("    " + line.strip())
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
    with _stopped(port) as repl:
        return repl.run_deployed(_SELFTEST)
