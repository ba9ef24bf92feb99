"""What goes into a board's /lib: the linked modules, compiled for its firmware."""

import functools
import importlib.util
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..problems import Problem, missing_extra
from . import linker, sources

# As `sys.implementation._mpy` numbers them.
ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)

_PUBLIC = (
    *("lean_mpy", "lean_mpy.flags", "lean_mpy.fsck", "lean_mpy.ring"),
    *map(sources.module_of, sources.FORMATS),
    "lean_ports",
    *(f"lean_ports.{name}" for name in ("sdspi", "rp2", "esp32", "image", "adapter")),
    sources.module_of(sources.USB_DRIVE),
)
# Where the classes behind the public modules are.
_INTERFACE = (
    *("lean_mpy.lean.filesystem", "lean_mpy.vfs.filesystem", "lean_mpy.vfs.extended"),
    *("lean_mpy.vfs.file", "lean_mpy.vfs.handle", "lean_mpy.fsck.report", "lean_ports.sdlink"),
    *("lean_mpy.fsck.finding", "lean_mpy.ring.log", "lean_ports.usb_drive.drive"),
)
_TRUNKS = ("lean_mpy.ring", "lean_mpy.lean.filesystem", "lean_ports.sdspi")
_EARLY = (
    *("lean_mpy.platform.kernels_viper", "lean_mpy.platform.scans_viper"),
    *("lean_mpy.ring.opening", "lean_ports.crc_viper"),
)


@functools.cache
def _units() -> dict[str, tuple[str, list[str]]]:
    files = {}
    for root in (sources.CORE, sources.PORTS):
        for path in sorted(root.rglob("*.py")):
            parts = path.relative_to(root.parent).with_suffix("").parts
            files[".".join(parts).removesuffix(".__init__")] = path
    try:
        return linker.link(files, _PUBLIC, _INTERFACE, _TRUNKS, _EARLY)
    except linker.LinkError as fault:
        raise Problem(f"cannot link the board's code: {fault}") from None


def linked_sources(optional: Iterable[str] = ()) -> dict[str, str]:
    """The text of each file, by its path under /lib."""
    left_out = tuple(
        f"{sources.module_of(name)}." for name in set(sources.OPTIONAL) - set(optional)
    )
    texts = {}
    for unit, (text, members) in _units().items():
        if text.strip() and not all(f"{name}.".startswith(left_out) for name in members):
            texts[unit.replace(".", "/") + (".py" if "." in unit else "/__init__.py")] = text
    return texts | {path.name: path.read_text("utf-8") for path in sources.board_modules()}


def write_sources(folder: Path, optional: Iterable[str] = ()) -> list[str]:
    """For freezing into firmware. A file that is already right keeps its time."""
    texts = linked_sources(optional)
    for name, text in texts.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")
    return list(texts)


def architecture_of(mpy: int) -> str | None:
    index = mpy >> 10 & 0xF
    return ARCHITECTURES[index] if index < len(ARCHITECTURES) else None


def _mpy_cross(*args: str | Path) -> str:
    if not importlib.util.find_spec("mpy_cross"):
        raise missing_extra("compiling for a board", "deploy")
    program = importlib.import_module("mpy_cross").mpy_cross
    done = subprocess.run([program, *args], capture_output=True, text=True)
    if done.returncode:
        raise Problem(f"mpy-cross failed: {' '.join((done.stdout + done.stderr).split())}")
    return done.stdout


def write_bundle(folder: Path, mpy: int, optional: Iterable[str] = ()) -> list[Path]:
    """`mpy` is the firmware's `sys.implementation._mpy`. What it cannot load goes as source."""
    emitted = _mpy_cross("--version").split("mpy v")[-1].strip()
    architecture = architecture_of(mpy)
    runs_bytecode = emitted.split(".")[0] == str(mpy & 0xFF)
    runs_native = architecture and emitted == f"{mpy & 0xFF}.{mpy >> 8 & 3}"
    written = []
    with tempfile.TemporaryDirectory() as temporary:
        for name in write_sources(Path(temporary), optional):
            source, target = Path(temporary, name), folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            native = name.endswith("_viper.py")
            if runs_native if native else runs_bytecode:
                target = target.with_suffix(".mpy")
                flags = [f"-march={architecture}"] if native else []
                if "/" in name:
                    flags.append("-O3")  # Line numbers cost heap, and would match no source file.
                _mpy_cross(*flags, "-s", name.removesuffix("/__init__.py"), "-o", target, source)
            else:
                target.write_bytes(source.read_bytes())
            written.append(target)
    return written
