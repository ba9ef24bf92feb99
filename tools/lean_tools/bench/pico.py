"""Processor time and heap on the emulated Pico."""

import json
import os
import tempfile
from pathlib import Path

from ..deployment import bundle, catalogue, deploy
from ..emulation import interpreter
from ..emulation.pico import emulated_pico
from ..problems import Problem

_HERE = Path(__file__).parent


def measure(*calls: str) -> dict[str, float]:
    """Run functions of on_pico.py, each after a soft reset."""
    files = {"on_pico.py": _HERE / "on_pico.py"}
    if any("fat" in call for call in calls):
        files["sdcard.py"] = Path(os.environ.get("LEAN_STOCK_SDCARD", ""))
        if not files["sdcard.py"].is_file():
            raise Problem("set LEAN_STOCK_SDCARD to the path of micropython-lib's sdcard.py")
    with tempfile.TemporaryDirectory() as temporary:
        card, flash = Path(temporary, "card.img"), Path(temporary, "flash")
        bundle.write_bundle(flash / "lib", catalogue.MODELS["pico"].mpy)
        for name, source in files.items():
            (flash / "lib" / name).write_bytes(source.read_bytes())
        interpreter.output(_HERE / "pico_card.py", card)
        with emulated_pico(card, flash) as port:
            steps = [("soft-reset", "exec", f"import on_pico; on_pico.{c}", "+") for c in calls]
            lines = deploy.mpremote(port, *[word for step in steps for word in step][:-1])
    return dict(json.loads(line) for line in lines.splitlines())
