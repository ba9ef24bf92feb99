"""Where the board's code is, in a checkout and in an installed wheel."""

from pathlib import Path

import lean_mpy
import lean_ports

CORE = Path(lean_mpy.__file__).parent
PORTS = Path(lean_ports.__file__).parent
BOARDS = CORE.parent / ("boards" if (CORE.parent / "pyproject.toml").exists() else "lean_boards")

# Packages that are installed on a board only when asked for.
FORMATS = ("ext2", "lany", "legacy")
USB_DRIVE = "usb_drive"
OPTIONAL = {name: CORE / name for name in FORMATS} | {USB_DRIVE: PORTS / USB_DRIVE}
_HOST_ONLY = (
    "kernels_cpython.py",
    "scans_cpython.py",
    "buffers_cpython.py",
    "protocols.py",
    "salvage",
)


def module_of(optional: str) -> str:
    return f"{OPTIONAL[optional].parent.name}.{optional}"


def board_names() -> list[str]:
    return sorted(path.parent.name for path in BOARDS.glob("*/sd_pins.py"))


def board_modules() -> list[Path]:
    """The logger and its like, which every board gets."""
    return sorted((BOARDS / "common").glob("lean_*.py"))


def package_files(optional: str = "") -> dict[str, Path]:
    """The main package's files, or an optional one's, by their paths under a board's /lib."""
    files = {}
    for root in (CORE, PORTS):
        for path in sorted(root.rglob("*.py")):
            relative = path.relative_to(root.parent)
            part = relative.parts[1] if relative.parts[1] in OPTIONAL else ""
            if part == optional and not set(relative.parts) & set(_HOST_ONLY):
                files[relative.as_posix()] = path
    if not optional:
        files |= {path.name: path for path in board_modules()}
    return files
