"""Putting files in a board's flash so that it boots whenever we are stopped.

All is copied to a folder of its own first, and a few renames then put it in place.
"""

from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import TYPE_CHECKING

from ..problems import Problem

if TYPE_CHECKING:
    from ..host.board.repl import Repl

_STAGE = ".lean-deploy"

# What is replaced goes by its stem: a .py file left by `mip` would be imported before our .mpy.
_PROGRAM = """
import micropython, os
def remove(path):
    if os.stat(path)[0] & 0x4000:
        for name in os.listdir(path):
            remove(path + '/' + name)
        os.rmdir(path)
    else:
        os.remove(path)
def clear():
    if STAGE in os.listdir(ROOT):
        remove(ROOT + STAGE)
def prepare(folders):
    clear()
    for folder in folders:
        os.mkdir(ROOT + STAGE + folder)
def swap():
    stage, lib = ROOT + STAGE, ROOT + 'lib/'
    micropython.kbd_intr(-1)
    try:
        if 'lib' not in os.listdir(ROOT):
            os.mkdir(lib[:-1])
        present = os.listdir(lib[:-1])
        for new in os.listdir(stage + '/lib'):
            for old in present:
                if old in [new.split('.')[0] + ending for ending in ('', '.py', '.mpy')]:
                    os.rename(lib + old, stage + '/old/' + old)
            os.rename(stage + '/lib/' + new, lib + new)
        for name in os.listdir(stage + '/own'):
            os.rename(stage + '/own/' + name, ROOT + name)
    finally:
        micropython.kbd_intr(3)
"""


def install(repl: "Repl", lib: str, modules: Mapping[str, bytes], own: Mapping[str, str]) -> None:
    """`modules` go under the folder `lib`, and the texts in `own` beside it."""
    root = lib.removesuffix("lib")
    files = {f"/lib/{name}": data for name, data in modules.items()}
    files |= {f"/own/{name}": text.encode() for name, text in own.items()}
    folders = {"", "/old", "/own", *(str(PurePosixPath(path).parent) for path in files)}
    repl.run(f"ROOT, STAGE = {root!r}, {_STAGE!r}{_PROGRAM}")
    try:
        repl.run(f"prepare({sorted(folders)!r})")
        for path, data in files.items():
            repl.write_file(root + _STAGE + path, data)
    except Problem as fault:
        repl.run("clear()")  # The flash may be full.
        raise Problem(f"{fault}; the board is as it was") from None
    repl.run("swap()")
    repl.run("clear()")
