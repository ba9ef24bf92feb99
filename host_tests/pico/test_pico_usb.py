"""The USB drive on real Pico firmware in the emulator, while it logs. Run by `make test-pico`."""

import random
import shutil
from pathlib import Path

import pytest

from lean_tools.deployment import bundle, catalogue, sources
from lean_tools.emulation.computer import Computer
from lean_tools.emulation.usb_bus import plugged_in
from support import fat_judges, usb_rules
from support.command import leanfs
from support.fat_reader import Volume

pytestmark = pytest.mark.pico

LOGGER = """
import time
from lean_logger import Logger
from lean_ports.usb_drive import UsbDrive
from sd_pins import open_card
drive = UsbDrive("/sd")
logger = Logger(open_card, "number")
for number in range(99999):
    assert logger.log("%d" % number)
    print("row")
    time.sleep_ms(50)
"""
FILES = {f"folder/Größe {n}.bin": random.Random(n).randbytes(n * 7001) for n in range(9)}


@pytest.fixture
def computer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundle.write_bundle(tmp_path / "flash/lib", catalogue.MODELS["pico"].mpy, [sources.USB_DRIVE])
    shutil.copy(sources.BOARDS / "pico/sd_pins.py", "flash")
    Path("files/folder").mkdir(parents=True)
    for name, data in FILES.items():
        Path("files", name).write_bytes(data)
    leanfs("mkfs", "card.img", "--size", "64M", "--from", "files")
    with plugged_in(LOGGER, Path("flash"), Path("card.img")) as bus:
        while bus.pico.printed.count("row") < 3:
            bus.wait(100)
        computer = Computer(bus)
        computer.plug_in()
        yield computer


def test_the_rules_of_usb_and_scsi(computer):
    computer.await_medium()
    for rule in usb_rules.RULES:
        rule(computer)
    assert set(computer.bus.pico.printed.split()) == {"row"}


def test_the_serial_port_stays(computer):
    line_state, serial_in = 0x22, 0x82
    assert computer.request(0x21, line_state, 3) == b""
    computer.await_medium()
    assert b"row" in computer.bus.receive(serial_in, 64)[0]


@fat_judges.needs_them
def test_what_is_served_while_it_logs(computer):
    volume = Volume(computer)
    with open("fat.img", "wb") as image:
        image.write(computer.read(0, volume.data + 700))
        image.truncate(512 * volume.sectors)
    found = fat_judges.files_of("fat.img")
    (log,) = (found.pop(name) for name in list(found) if name.startswith("logs/"))
    assert found == FILES | {"folder": None, "logs": None}
    rows = computer.bus.pico.printed.split()
    assert set(rows) == {"row"} and 3 <= len(log.split()) - 1 < len(rows)
    assert log.decode() == "number\n" + "".join(f"{n}\n" for n in range(len(log.split()) - 1))
