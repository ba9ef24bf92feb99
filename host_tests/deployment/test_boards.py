"""The ports, the boards' logger, the packages, and the fixture for users' own tests."""

import subprocess
import sys
import time
import zipfile

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.deployment import bundle, catalogue, packages, sources
from lean_tools.emulation import interpreter
from lean_tools.testing import ScriptError, SimulatedBoard


@pytest.mark.parametrize("name", sources.board_names())
def test_each_boards_main_logs(name, tmp_path):
    folder = sources.BOARDS / name
    pins = catalogue.pins_in((folder / "sd_pins.py").read_text())
    board = SimulatedBoard(tmp_path / "card.img", cs=pins["cs"])
    for _ in range(2):
        assert board.run(folder / "main.py", cut_after_seconds=9.5, cut_at_sector=1).cut
    rows = b"".join(board.read("/logs/" + log) for log in board.listdir("/logs")).splitlines()
    assert rows[0].startswith(b"time,") and len(rows) > 18 and board.check() == []


def test_the_logger_rotates_makes_room_and_survives_removal(tmp_path):
    script = tmp_path / "main.py"
    script.write_text(
        """
import machine, time
from lean_logger import Logger
from lean_ports import rp2
card = machine.SPI().card
logger = Logger(rp2.sdcard, "n")
for n in range(900):
    if n == 880:
        card.remove()
    if n == 885:
        card.insert()
    assert logger.log("%0999d" % n) == (not 880 <= n < 885)
    time.sleep(86400 // 50)
"""
    )
    board = SimulatedBoard(tmp_path / "card.img", 512 << 10)
    assert "5 rows wait" in board.run(script).output
    logs = board.listdir("/logs")
    rows = [int(r) for log in logs for r in board.read("/logs/" + log).split()[1:]]
    assert len(logs) > 5 and rows == list(range(rows[0], 900)) and 300 < rows[0] < 600


def test_the_logger_passes_over_damaged_logs(tmp_path):
    board = SimulatedBoard(tmp_path / "card.img", 512 << 10)
    names = [f"00000{i}-{time.strftime('%Y-%m-%d', time.gmtime())}.csv" for i in range(1, 5)]
    with ImageDevice(board.image) as device:
        fs = LeanVfs(device)
        fs.mkdir("/logs")
        for name in names:
            fs.open("/logs/" + name, "wb").write(bytes(115_000))
        ruined = [fs.stat("/logs/" + name)[1] for name in (names[0], names[-1])]
        fs.umount()
        for block in ruined:
            device.writeblocks(block, bytes(512))
    script = tmp_path / "main.py"
    script.write_text(
        "import lean_logger, lean_ports.rp2 as rp2\n"
        "logger = lean_logger.Logger(rp2.sdcard, 'n')\n"
        "assert all(logger.log('r' * 999) for _ in range(40))"
    )
    assert "passing over " + names[0] in board.run(script).output
    assert names[1] not in board.listdir("/logs")


def test_the_fixture_runs_asyncio_and_no_handler_outlives_a_cut(lean_board, tmp_path):
    script = tmp_path / "main.py"
    script.write_text(
        """
import asyncio, machine, os
from lean_mpy import LeanVfs
from lean_ports import rp2
os.mount(LeanVfs(rp2.sdcard()), "/sd")
open("on_flash", "w").write(__file__)
async def log():
    while True:
        try:
            machine.Pin(25).toggle()
            with open("/sd/log", "a") as f:
                f.write("x")
            await asyncio.sleep(60)
        except:
            print("survived")
asyncio.run(log())
"""
    )
    run = lean_board.run(script, cut_after_seconds=590, cut_at_sector=0, stall_every=3)
    assert run.cut and run.output == "" and lean_board.read("/log") == b"x" * 10
    assert (lean_board.image.parent / "on_flash").read_text() == str(script)


def test_the_fixture_names_common_slips(lean_board, tmp_path):
    (tmp_path / "main.py").write_text("# °C", "cp1252")
    with pytest.raises(ScriptError, match="saved as UTF-8"):
        lean_board.run(tmp_path / "main.py")
    with pytest.raises(FileNotFoundError, match="not on the card: '/sd/log'"):
        lean_board.read("/sd/log")


def test_a_script_that_never_ends_shows_its_output(lean_board, tmp_path):
    (tmp_path / "main.py").write_text("print('stuck')\nwhile True: pass")
    with pytest.raises(ScriptError, match="still running after 3 s:\nstuck"):
        lean_board.run(tmp_path / "main.py", timeout=3)


def test_the_selftest_leaves_files_alone(lean_board, tmp_path):
    script = tmp_path / "main.py"
    script.write_text(
        """
import lean_selftest
from lean_mpy import LeanVfs
from lean_ports import rp2
card = rp2.sdcard()
LeanVfs(card).open("/selftest", "w").close()
lean_selftest.run(card)
"""
    )
    assert "passed" in lean_board.run(script).output
    assert lean_board.listdir() == ["selftest"] and lean_board.read("/selftest") == b""


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("rp2.sdcard(sck=3)", "GP3 cannot be sck"),
        ("rp2.sdcard(mosi=11)", "GP11 cannot be mosi here: use GP3, GP7, GP19, GP23"),
        ("rp2.sdcard(cs=16)", "four different pins"),
        ("esp32.check_pins('ESP32', 18, 34, 19, 5)", "input only"),
        ("esp32.check_pins('ESP32S3', 12, 11, 13, 27)", "wired to the flash"),
        ("esp32.check_pins('ESP32C3', 4, 6, 5, 14)", "wired to the flash"),
        ("esp32.sdcard(native=True, shared=True)", "no option shared"),
    ],
)
def test_pin_checks(call, words, lean_board, tmp_path):
    (tmp_path / "main.py").write_text("from lean_ports import esp32, rp2\n" + call)
    with pytest.raises(ScriptError, match=words):
        lean_board.run(tmp_path / "main.py")


def test_the_package_files_are_current():
    for path, text in packages.manifests().items():
        assert path.read_text() == text, "run `make packages`"


def test_the_compiled_main_package_stands_alone(tmp_path):
    """With a relative search path, as on a board, and a .mpy file imported from the card."""
    unix = int(interpreter.output("-c", "import sys; print(sys.implementation._mpy)"))
    bundle.write_bundle(tmp_path, unix)
    code = """
import os, sys
sys.path[:] = ["", ".frozen"]
from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
card = ImageDevice("card.img", 1 << 20)
compiled = open("lean_mpy/flags.mpy", "rb").read()
os.mount(LeanVfs(card), "/sd", mkfs=True)
os.chdir("/sd")
os.mkdir("d")
import lean_ports.rare.sdinfo
open("mine.mpy", "wb").write(compiled)
import mine
print(any("kernels_viper" in name for name in sys.modules), os.listdir(), mine.XATTR_REPLACE)
os.umount("/sd")
"""
    done = interpreter.run("-c", code, cwd=tmp_path)
    assert done.stdout == "True ['d', 'mine.mpy'] 2\n", done
    assert not list(tmp_path.rglob("*.py")) and not list(tmp_path.rglob("ext2*"))


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=packages.ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    code = "from lean_tools.deployment import sources as s; print(s.BOARDS.name, *s.board_names())"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path / "site", capture_output=True)
    assert done.stdout == b"lean_boards esp32 esp32_c3 esp32_s3 pico pico_w\n"
