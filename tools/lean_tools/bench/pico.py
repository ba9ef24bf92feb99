"""Processor time, heap and stack on the emulated Pico."""

import importlib
import json
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..deployment import bundle, catalogue
from ..emulation import interpreter, rig
from ..problems import Problem
from .table import Table

_SYSTEMS = ("LEAN", "FAT, stock driver", "FAT, our driver")
# Each starts from power-on. The first wake makes its file, and the second replaces its figure.
_PROGRAMS = ("text", "binary", "wake", "wake", "crowded", "stack")
_BUFFER_SIZES = (10240, 4096)

_MAKE_CARD = """
import os
from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
kind = LeanVfs if {system!r} == "LEAN" else os.VfsFat
with ImageDevice({path!r}, 8 << 30) as card:
    kind.mkfs(card)
    os.mount(kind(card), "/sd")
    os.mkdir("/sd/many")
    for n in range(1000):
        with open("/sd/many/sensor-2026-%04d.csv" % n, "ab") as file:
            file.write(bytes(128))
    os.umount("/sd")
"""


def _fill_lib(lib: Path) -> None:
    stock = Path(os.environ.get("LEAN_STOCK_SDCARD", ""))
    if not stock.is_file():
        raise Problem("set LEAN_STOCK_SDCARD to the path of micropython-lib's sdcard.py")
    bundle.write_bundle(lib, catalogue.MODELS["pico"].mpy)
    compiler = importlib.import_module("mpy_cross").mpy_cross
    for name, source in (("sdcard", stock), ("on_pico", Path(__file__).with_name("on_pico.py"))):
        subprocess.run([compiler, "-s", name, "-o", lib / f"{name}.mpy", source], check=True)


def tables() -> Iterator[tuple[str, Table]]:
    """Each with its unit."""
    with tempfile.TemporaryDirectory() as temporary:
        flash = Path(temporary, "flash")
        _fill_lib(flash / "lib")

        def new_card(system: str) -> Path:
            path = Path(temporary, "card.img")
            path.unlink(missing_ok=True)
            interpreter.output("-c", _MAKE_CARD.format(system=system, path=str(path)))
            return path

        def figures(call: str, card: Path) -> list[tuple[str, str, float]]:
            lines = rig.run(f"import on_pico; on_pico.{call}", flash, card).splitlines()
            return [json.loads(line) for line in lines]

        by_unit: dict[str, Table] = {}
        for system in _SYSTEMS:
            card = new_card(system)
            for program in _PROGRAMS:
                for unit, title, value in figures(f"{program}({system!r})", card):
                    by_unit.setdefault(unit, {}).setdefault(system, {})[title] = value
        yield from by_unit.items()
        card = new_card("LEAN")
        calls = ("ring_wake()", "ring_wake()", "ring_day()")
        yield "µs", {"`RingLog`": {t: v for call in calls for _, t, v in figures(call, card)}}
        locked = {size: figures(f"locked({size})", card) for size in _BUFFER_SIZES}
        yield "LEAN", {f"`buffer_size={n}`": {t: v for _, t, v in locked[n]} for n in locked}
