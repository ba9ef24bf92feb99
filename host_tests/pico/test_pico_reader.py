"""`board:` on real RP2040 firmware in an emulator. Run by `make test-pico`."""

import random
import shutil
import time
from contextlib import suppress
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.deployment import bundle, catalogue, sources
from lean_tools.emulation.pico import emulated_pico
from lean_tools.host.board import card, repl
from lean_tools.host.volumes import opened
from support.command import leanfs, mpremote, sound

pytestmark = pytest.mark.pico

LOGGER = """
from lean_logger import Logger
from sd_pins import open_card
Logger(open_card, "time,one").run(lambda: "1")
"""
MOUNT = "import os, sd_pins, lean_mpy; os.mount(lean_mpy.LeanVfs(sd_pins.open_card()), '/sd')"


@pytest.fixture
def flash(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundle.write_bundle(tmp_path / "flash/lib", catalogue.MODELS["pico"].mpy)
    shutil.copy(sources.BOARDS / "pico/sd_pins.py", tmp_path / "flash/lib")
    return tmp_path / "flash"


def timed(action, *args):
    time.sleep(2)  # The emulator serves one client at a time.
    start = time.monotonic()
    action(*args)
    return time.monotonic() - start


def count_rows():
    with ImageDevice("card.img", readonly=True) as device:
        fs = LeanVfs(device)
        logs = fs.ilistdir("/logs") if "logs" in [entry[0] for entry in fs.ilistdir("/")] else ()
        return sum(fs.open("/logs/" + entry[0]).read().count(",1\n") for entry in logs)


def rows_after(count):
    """Watch the card's image until the running logger has flushed more rows than this."""
    deadline = time.monotonic() + 600
    while time.monotonic() < deadline:
        time.sleep(5)
        with suppress(OSError):  # We may have read it in the middle of a write.
            if (rows := count_rows()) > count:
                return rows
    pytest.fail("the logger is not running")


def test_from_a_blank_card_to_a_csv(flash):
    (flash / "main.py").write_text(LOGGER)
    ImageDevice("card.img", 1 << 20).close()
    with emulated_pico(Path("card.img").resolve(), flash) as port:
        timed(leanfs, "mkfs", "--force", f"board:{port}")
        flushed = rows_after(0)
        timed(leanfs, "get", f"board:{port}", "/logs", "out", "--update")
        copied = "".join(log.read_text() for log in Path("out/logs").iterdir()).count(",1\n")
        assert copied >= flushed
        rows_after(copied)


def test_an_abandoned_board_goes_back_to_logging(flash, monkeypatch):
    (flash / "main.py").write_text(LOGGER)
    leanfs("mkfs", "card.img", "--size", "1M")
    program = card._server_program() + "\nABANDONED_MS = 3000"
    monkeypatch.setattr(card, "_server_program", lambda: program)
    with emulated_pico(Path("card.img").resolve(), flash) as port:
        with opened(f"board:{port}", None, writable=True) as fs:
            with fs.open("/every-byte", "wb") as file:
                file.write(bytes(range(256)) * 8)
            monkeypatch.setattr(card.Repl, "_restart", lambda self: True)  # As if we had died.
        rows_after(count_rows())
    assert (
        leanfs("cat", "card.img", "/every-byte").encode(errors="surrogateescape")
        == bytes(range(256)) * 8
    )


WATCHED = """
import machine, os, time, sd_pins, lean_mpy
os.mount(lean_mpy.LeanVfs(sd_pins.open_card()), "/sd")
def log(watchdog):
    while True:
        with open("/sd/logs/a.csv", "a") as file:
            file.write("%d,1\\n" % (machine.mem32[0x40058000] >> 30 & 1))
        for _ in range(5):
            watchdog.feed()
            time.sleep_ms(100)
log(machine.WDT(timeout=1500))
"""


def test_a_watchdog_is_paused_until_the_program_starts_it_again(flash):
    (flash / "main.py").write_text(WATCHED)
    data = random.Random(1).randbytes(250_000)
    Path("files/logs").mkdir(parents=True)
    Path("files/data.bin").write_bytes(data)
    leanfs("mkfs", "card.img", "--size", "1M", "--from", "files")
    with emulated_pico(Path("card.img").resolve(), flash) as port:
        timed(leanfs, "ls", f"board:{port}")  # The emulator's start-up leaves main.py stopped.
        rows_after(count_rows())
        with opened(f"board:{port}", None) as fs:
            time.sleep(10)
            assert fs.open("/data.bin", "rb").read() == data
            rows = count_rows()
        rows_after(rows)
        time.sleep(2)
        with repl.stopped(port) as board:
            assert "awake" in board.run("import time; time.sleep(1.7); print('awake')")
    assert set(leanfs("cat", "card.img", "/logs/a.csv").split()) == {"1,1"}  # It was enabled.


def test_get_beats_mpremote_cp(flash, capsys):
    chance = random.Random(1)
    rows = (f"2026-01-01 00:00:{i % 60:02},{chance.uniform(15, 25):.1f}\n" for i in range(10_000))
    Path("files").mkdir()
    Path("files/log.csv").write_text("".join(rows))
    leanfs("mkfs", "card.img", "--size", "1M", "--from", "files")
    with emulated_pico(Path("card.img").resolve(), flash) as port:
        ours = timed(leanfs, "get", f"board:{port}", "/log.csv", "ours")
        theirs = timed(mpremote, port, "exec", MOUNT, "+", "cp", ":/sd/log.csv", "theirs")
    with capsys.disabled():
        print(f"\n250,000 bytes: leanfs get {ours:.0f} s, mpremote cp {theirs:.0f} s")
    assert Path("ours").read_bytes() == Path("theirs").read_bytes()
    assert Path("ours").read_bytes() == sound("card.img").files["/log.csv"].data
    assert theirs >= 5 * ours
