"""Real RP2040 firmware in an emulator, some of it through mpremote. Run by `make test-pico`."""

import functools
import http.server
import os
import shutil
import subprocess
import sys
import threading
import time

import pytest

from lean_ports.image import ImageDevice
from lean_tools.deployment import bundle, catalogue, packages, sources
from lean_tools.emulation import rig
from lean_tools.emulation.pico import emulated_pico
from support import judge, surgery
from support.command import mpremote
from support.neighbours import save

pytestmark = pytest.mark.pico

BOOT = """
import os
from lean_mpy import LeanVfs
from sd_pins import open_card
sd = open_card()
"""
MOUNT = BOOT + 'os.mount(LeanVfs(sd), "/sd")\n'


def leanfs(*args):
    time.sleep(2)  # The emulator serves one client at a time.
    done = subprocess.run(
        [sys.executable, "-m", "lean_tools", *args], capture_output=True, text=True
    )
    assert done.returncode == 0, done
    return done.stdout


def remote(port, *args):
    time.sleep(2)
    return mpremote(port, *args)


@pytest.fixture(autouse=True)
def patient_mpremote(tmp_path_factory, monkeypatch):
    """When the board tidies a folder in its flash, this emulator can outlast mpremote's 10 s."""
    folder = tmp_path_factory.mktemp("patient")
    (folder / "sitecustomize.py").write_text(
        "from mpremote.transport_serial import SerialTransport\n"
        "SerialTransport.exec_raw.__defaults__ = (300, None)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


@pytest.fixture
def card(tmp_path):
    ImageDevice(tmp_path / "card.img", 1 << 20).close()
    return tmp_path / "card.img"


def test_deploy_format_log_reset_and_read_back(card, tmp_path):
    flash, tree = tmp_path / "flash", tmp_path / "tree"
    (tree / "sub").mkdir(parents=True)
    (tree / "sub/data.txt").write_text("x" * 700)
    flash.mkdir()
    (flash / "main.py").write_text("# mine")
    with emulated_pico(card, flash) as port:
        assert "Kept the board's own main.py" in leanfs("deploy", "--board", "pico", "--port", port)
        log = """
LeanVfs.mkfs(sd, label="LOGGER")
os.mount(LeanVfs(sd), "/sd")
f = open("/sd/log.csv", "a")
for i in range(20):
    print(i, file=f)
    f.flush()
"""
        remote(port, "exec", BOOT + log)
        commands = f"cat :/sd/log.csv + df + cp -r {tree} :/sd/ + ls :/sd + tree :/sd"
        commands += " + rm -r :/sd/tree + cat :main.py"
        said = remote(port, "exec", MOUNT, "+", *commands.split())
        assert said.split()[:20] == [str(i) for i in range(20)]
        assert all(words in said for words in ("<LeanVfs>", "50 log.csv", "data.txt", "# mine"))
        assert "passed" in leanfs("selftest", "--port", port)
    with ImageDevice(card, readonly=True) as device:
        assert list(judge.oracle_view(judge.assert_plain_lean(device))) == ["/log.csv"]


def test_the_sources_that_mip_installs_run_with_stack_to_spare(card, tmp_path):
    """The board compiles them all in its own heap, and then works from five calls deep."""
    files = sources.package_files() | {"sd_pins.py": sources.BOARDS / "pico/sd_pins.py"}
    for name, source in files.items():
        (tmp_path / "flash/lib" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, tmp_path / "flash/lib" / name)
    work = """
def work(depth):
    if depth:
        return work(depth - 1)
    os.mkdir("/sd/d")
    for i in range(3):
        with open("/sd/d/f", "w") as f:
            f.write("x" * 3000)
    os.rename("/sd/d/f", "/sd/f")
    print(os.listdir("/sd"), len(open("/sd/f").read()))
    os.rmdir("/sd/d")
    os.umount("/sd")
LeanVfs.mkfs(sd)
os.mount(LeanVfs(sd), "/sd")
work(4)
"""
    assert "['d', 'f'] 3000" in rig.run(BOOT + work, tmp_path / "flash", card)


@pytest.fixture
def url():
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=packages.ROOT)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("source", ["checkout", "url"])
def test_mip_installs(source, url, card):
    root = url if source == "url" else packages.ROOT
    with emulated_pico(card) as port:
        remote(port, "mip", "install", f"{root}/lean_mpy/legacy/package.json")
        assert "inode.py" in remote(port, "ls", ":/lib/lean_mpy/legacy")


def test_the_checker_fits_a_pico(card, tmp_path):
    patient = surgery.populated()
    patient.destroy(patient.number("/d"))
    patient.set("/a", 168, "<I", 12)  # Over the blocks of its neighbour.
    save(patient.card, card)
    bundle.write_bundle(tmp_path / "f/lib", catalogue.MODELS["pico"].mpy)
    shutil.copy(packages.ROOT / "boards/pico/sd_pins.py", tmp_path / "f/lib")
    repair = "from lean_mpy.fsck import check; print(check(sd, True))"
    said = rig.run(BOOT + repair, tmp_path / "f", card)
    assert "lost+found" in said and "also owned" in said
    with ImageDevice(card, readonly=True) as device:
        judge.assert_plain_lean(device)
