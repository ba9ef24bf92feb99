"""The names, parameters, commands and flags of each release, which every later one must keep.

Run this file to add the current release's: `python host_tests/released/test_released_surface.py`.
"""

import importlib
import inspect
import json
import runpy
from pathlib import Path

import pytest

import lean_mpy
from lean_tools.cli import leanfs
from lean_tools.deployment import sources

FOLDER = Path(__file__).parent
PUBLIC = {
    "lean_mpy": ["LeanVfs"],
    "lean_mpy.ext2": ["Ext2Vfs"],
    "lean_mpy.fsck": ["Finding", "check"],
    "lean_mpy.lany": ["LanyVfs"],
    "lean_mpy.ring": ["Overwritten", "RingLog"],
    "lean_ports.adapter": ["CountAdapter"],
    "lean_ports.esp32": ["sdcard"],
    "lean_ports.image": ["ImageDevice"],
    "lean_ports.rp2": ["sdcard"],
    "lean_ports.sdspi": ["SDCard"],
    "lean_ports.usb_drive": ["UsbDrive"],
    "lean_tools.sim": ["MemoryDevice", "SimulatedCard"],
    "lean_tools.testing": ["SimulatedBoard"],
}


def parameters(function):
    """For each name: its position or None, and whether it must be given."""
    found = inspect.signature(function).parameters.values()
    return {
        one.name: [at if one.kind == one.POSITIONAL_OR_KEYWORD else None, one.default is one.empty]
        for at, one in enumerate(found)
        if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
    }


def surface(public=PUBLIC):
    things = {
        f"{module}.{name}": getattr(importlib.import_module(module), name)
        for module, names in public.items()
        for name in names
    }
    logger = runpy.run_path(str(sources.BOARDS / "common/lean_logger.py"))
    things |= {f"lean_logger.{name}": logger[name] for name in ("Beat", "Logger", "timestamp")}
    found = {}
    for path, thing in things.items():
        if inspect.isfunction(thing):
            found[path] = parameters(thing)
            continue
        for name, member in inspect.getmembers(thing, inspect.isfunction):
            if name == "__init__" or not name.startswith("_"):
                found[f"{path}.{name}"] = parameters(member)
    for name, command in leanfs.commands.items():
        flags = [(flag, one) for one in command.params for flag in one.opts if flag[0] == "-"]
        found[f"leanfs {name}"] = {flag: [None, one.required] for flag, one in flags}
    return found


def breaks(old, new):
    for path, was in old.items():
        if path not in new:
            yield f"{path} is gone"
            continue
        for name, (position, _) in was.items():
            if name not in new[path] or position not in (None, new[path][name][0]):
                yield f"{path}: {name} is gone, or has moved"
        for name, (_, required) in new[path].items():
            if required and not (name in was and was[name][1]):
                yield f"{path}: {name} must now be given"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
def test_nothing_of_a_release_is_gone(release):
    old = json.loads((FOLDER / f"{release}-surface.json").read_text())
    assert list(breaks(old, surface())) == []


@pytest.mark.parametrize(
    "new",
    [{}, {"f": {}}, {"f": {"a": [1, False]}}, {"f": {"a": [0, True]}}],
    ids=["gone", "parameter gone", "moved", "required"],
)
def test_each_kind_of_break_is_seen(new):
    assert len(list(breaks({"f": {"a": [0, False]}}, new))) == 1


def keep(found):
    lines = [f"{json.dumps(path)}: {json.dumps(found[path])}" for path in sorted(found)]
    with open(FOLDER / f"{lean_mpy.__version__}-surface.json", "x") as file:
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    keep(surface())
