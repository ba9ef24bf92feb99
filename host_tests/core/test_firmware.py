"""What firmware may do to the core: be too old, miscompile a kernel, or take Ctrl-C anywhere."""

import ast
import shutil

import pytest

from lean_tools.deployment import bundle, sources
from lean_tools.emulation import interpreter

KERNELS = {
    node.name: path
    for path in sorted((sources.CORE / "platform").glob("*_viper.py"))
    for node in ast.parse(path.read_text()).body
    if isinstance(node, ast.FunctionDef) and node.decorator_list
}

PRETEND = """
import sys

class OldSys:
    modules, platform = sys.modules, sys.platform
    class implementation:
        name, version = "micropython", %r

sys.modules["sys"] = OldSys
import lean_mpy
"""

LOG_A_ROW = """
from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_mpy.platform import kernels, scans
from lean_tools.sim import MemoryDevice

device = MemoryDevice(64 << 10)
LeanVfs.mkfs(device)
fs = LeanVfs(device)
fs.open("/log", "a").write("row")
fs.umount()
slowest = min(k.twin.__name__.split("_")[-1] for k in (kernels, scans))
print(slowest, fs.open("/log").read(), check(device))
"""


@pytest.mark.parametrize(
    ("version", "refused"), [((1, 19, 1), True), ((1, 21, 0, ""), True), ((1, 22, 0, ""), False)]
)
def test_old_firmware_is_refused_by_name(version, refused):
    done = interpreter.run("-c", PRETEND % (version,))
    message = "ImportError: lean_mpy needs MicroPython 1.22 or later"
    assert (message in done.stdout + done.stderr, done.returncode != 0) == (refused, refused)


@pytest.mark.parametrize("broken", [None, *KERNELS])
def test_a_kernel_with_a_wrong_answer_gives_way_to_bytecode(broken, tmp_path):
    path = KERNELS[broken or "copy"]
    tree = ast.parse(path.read_text())
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node.name == broken:
            result = f"{ast.unparse(node.returns)}(0)" if node.returns else ""
            node.body = ast.parse("return " + result).body
    core = shutil.copytree(sources.CORE, tmp_path / "lean_mpy")
    (core / path.relative_to(sources.CORE)).write_text(ast.unparse(tree))
    done = interpreter.run("-c", LOG_A_ROW, cwd=tmp_path)
    assert done.stdout.split() == ["bytecode" if broken else "viper", "row", "[]"], done.stderr


def test_ctrl_c_cannot_leave_the_lock_held():
    """MicroPython takes Ctrl-C at the end of a `try`, after dropping its handler.

    No program can raise it just there, so this looks at the code that a board is given.
    """
    guarded = [
        block
        for text in bundle.linked_sources().values()
        for function in ast.walk(ast.parse(text))
        if isinstance(function, ast.FunctionDef) and function.name == "__enter__"
        for block in function.body
        if isinstance(block, ast.Try)
    ]
    assert guarded and all(isinstance(block.body[-1], ast.Return) for block in guarded)


@pytest.mark.parametrize("version", [(1, 25, 0, ""), (1, 26, 0, "")])
def test_every_way_of_importing_finds_the_file_system(version):
    """The unix port knows `__all__`, so `import *` is played as older firmware does it."""
    code = """
from lean_tools.sim import MemoryDevice
if OldSys.implementation.version < (1, 26):
    globals().update({k: v for k, v in lean_mpy.__dict__.items() if k[0] != "_" and k != "sys"})
else:
    from lean_mpy import *
device = MemoryDevice(64 << 10)
LeanVfs.mkfs(device, label="x")
from lean_mpy import flags, fsck
print(isinstance(LeanVfs(device), lean_mpy.LeanVfs), flags.SYNC, fsck.check(device))
print(hasattr(lean_mpy, "Absent"))
"""
    done = interpreter.run("-c", PRETEND % (version,) + code)
    assert done.stdout.split() == ["True", "32768", "[]", "False"], done
