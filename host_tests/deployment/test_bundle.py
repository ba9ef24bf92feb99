"""Each way of installing gives the documented interface, and the linked ones the same modules."""

import inspect
import json
import pkgutil
import re
import shutil
import sys
from pathlib import Path

import pytest

from lean_mpy import LeanVfs, flags
from lean_tools.deployment import bundle, packages, sources
from lean_tools.sim import MemoryDevice
from support.linked import run_with_only, unix_mpy

DOCUMENTED = (
    "lean_mpy:LeanVfs",
    "lean_mpy.ext2:Ext2Vfs",
    "lean_mpy.lany:LanyVfs",
    "lean_mpy.fsck:check",
    "lean_ports.sdspi:SDCard",
    "lean_ports.rp2:sdcard",
    "lean_ports.esp32:sdcard",
    "lean_ports.image:ImageDevice",
    "lean_ports.adapter:CountAdapter",
    "lean_ports.usb_drive:UsbDrive",
)


START = """
import os
from lean_mpy import LeanVfs
from lean_tools.sim import MemoryDevice, SimulatedCard
device = MemoryDevice(1 << 20)
LeanVfs.mkfs(device)
fs = LeanVfs(device)
file = fs.open("/f", "w")
"""

REFUSES = """
def refuses(words, call):
    try:
        eval(call)
    except TypeError as fault:
        assert words in str(fault), (call, fault)
    else:
        raise AssertionError(call)
"""


def mip_install(package, lib):
    for name, source in json.loads(package.read_text())["urls"]:
        (lib / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(package.parent / source, lib / name)


@pytest.fixture(scope="module", params=["bundle", "mip"])
def lib(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("lib")
    if request.param == "bundle":
        bundle.write_bundle(folder, unix_mpy(), sources.OPTIONAL)
    else:
        for package in packages.manifests():
            mip_install(package, folder)
    return folder


def output(lib, code):
    done = run_with_only(lib, code)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def keyword_checks(expression, function):
    """Calls that MicroPython refuses before they start, in words that show it knew each name."""
    parameters = inspect.signature(function).parameters.values()
    takes_any = any(p.kind == p.VAR_KEYWORD for p in parameters)
    for position, p in enumerate(parameters):
        if p.kind == p.POSITIONAL_OR_KEYWORD and p.name != "self":
            call = f"{expression}({'0, ' * (position + 1)}{p.name}=0)"
            yield f"refuses(\"multiple values for argument '{p.name}'\", {call!r})"
        elif p.kind == p.KEYWORD_ONLY and not takes_any:
            yield f"refuses('no_such_name', '{expression}({p.name}=0, no_such_name=0)')"


def method_checks(expression, owner):
    for name, method in inspect.getmembers(owner, inspect.isfunction):
        if name[0] != "_" or name == "__init__":
            yield f"{expression}.{name}"
            yield from keyword_checks(f"{expression}.{name}", method)


@pytest.mark.parametrize("path", DOCUMENTED)
def test_import_paths_methods_and_keywords(path, lib):
    module, name = path.split(":")
    found = pkgutil.resolve_name(path)
    checks = list((method_checks if inspect.isclass(found) else keyword_checks)(name, found))
    assert checks
    output(lib, "\n".join((REFUSES, f"from {module} import {name}", *checks)))


def test_a_files_methods_and_keywords(lib):
    device = MemoryDevice(1 << 20)
    LeanVfs.mkfs(device)
    kind = type(LeanVfs(device).open("/f", "w"))
    names = "read readinto readline readlines write seek tell flush close truncate reserve".split()
    checks = [f"file.{name}" for name in names]
    for name in names:
        if name not in ("write", "readinto"):  # As on any native file, these take no keywords.
            checks += keyword_checks(f"type(file).{name}", getattr(kind, name))
    output(lib, "\n".join((REFUSES, START, *checks)))


def test_attributes_and_constants(lib):
    constants = {name: value for name, value in vars(flags).items() if name.isupper()}
    code = f"""
import lean_logger, lean_mpy.legacy, lean_selftest
from lean_mpy import __version__, flags
from lean_mpy.fsck import check
from lean_ports.sdspi import SDCard
assert all(getattr(flags, name) == value for name, value in {constants}.items())
card = SimulatedCard(MemoryDevice(1 << 20))
sd = SDCard(card.spi, card.cs)
print(sd.sectors, sd.write_crc, sd.baudrate, sd.retries, sd.lost_writes, sd.info()["kind"])
print(file.closed, repr(fs))
number = fs.stat("/f")[1]
fs.umount()
device.writeblocks(number, bytes(512))
found = [finding for finding in check(device) if finding.path == "/f"][0]
print(bool(found.kind and found.message), hasattr(found, "block"), found.repaired)
"""
    expected = ["2048 True 25000000 0 0 SDHC", "False <LeanVfs>", "True True False"]
    assert output(lib, START + code).splitlines() == expected


def test_a_traceback_names_the_function(lib):
    done = run_with_only(lib, START + "device.writeblocks = lambda *_: 1 / 0\nfs.mkdir('/d')")
    called = re.findall(r'File ".*lean_mpy.*, in (\w+)', done.stdout + done.stderr)
    assert called[0] == "mkdir" and called[-1] == "write"
    code = "".join(path.read_text() for path in sources.CORE.rglob("*.py"))
    defined = re.findall(r"def _*(\w+)", code)
    # The linker puts the module's name in front of one that two modules use.
    assert all(name.endswith(tuple(d for d in defined if len(d) > 2)) for name in called), called


@pytest.mark.parametrize("part", ["", *sources.OPTIONAL])
def test_an_optional_package_needs_only_the_main_one(part, tmp_path):
    mip_install(packages.ROOT / "package.json", tmp_path)
    if part:
        mip_install(sources.OPTIONAL[part] / "package.json", tmp_path)
    modules = [path.relative_to(tmp_path).with_suffix("") for path in tmp_path.glob("*/**/*.py")]
    names = [".".join(path.parts).removesuffix(".__init__") for path in modules]
    assert (sources.module_of(part) if part else "lean_mpy") in names
    output(tmp_path, "\n".join(f"import {name}" for name in names))


@pytest.mark.xdist_group("frozen")  # They write to one folder.
@pytest.mark.parametrize("board", sources.board_names())
def test_a_manifest_freezes_the_linked_modules(board, monkeypatch):
    """As in the firmware's build, a manifest runs in its own folder."""
    frozen = {}

    def module(name, base_path=".", opt=None):
        frozen[name] = Path(base_path, name).read_text("utf-8")

    def include(name):
        if not str(name).startswith("$("):
            path = Path(name).resolve()
            with monkeypatch.context() as patch:
                patch.chdir(path.parent)
                exec(path.read_text(), {"include": include, "module": module})

    monkeypatch.setattr(sys, "path", sys.path[:])
    include(sources.BOARDS / board / "manifest.py")
    assert frozen.pop("sd_pins.py") == (sources.BOARDS / board / "sd_pins.py").read_text()
    assert frozen == bundle.linked_sources(sources.OPTIONAL)
