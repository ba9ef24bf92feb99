"""Programs for the simulated board, written out as a test needs them."""

import textwrap

MOUNT = """
import machine, os, time
from lean_mpy import LeanVfs
from lean_ports import rp2
os.mount(LeanVfs(rp2.sdcard()), "/sd")
"""


def project(folder, main, *, mount=True, **others):
    """`lib__x="..."` makes lib/x.py. With `mount`, main.py starts by mounting the card."""
    folder = folder / "project"
    files = {name: textwrap.dedent(code) for name, code in {"main": main, **others}.items()}
    files["main"] = MOUNT * mount + files["main"]
    for name, code in files.items():
        path = folder / (name.replace("__", "/") + ".py")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code)
    return folder
