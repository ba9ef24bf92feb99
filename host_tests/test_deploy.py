"""`leanfs deploy` and `bundle`. test_pico.py deploys to real firmware."""

import re
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from lean_tools.cli import boards
from lean_tools.deployment import catalogue, deploy, packages, sources
from lean_tools.emulation import interpreter
from lean_tools.problems import Problem

PICO = "Raspberry Pi Pico with RP2040"

# The question that `deploy` asks runs on real MicroPython, under this `sys` and these files.
FIRMWARE = """
import io, os, sys as real
class sys:
    path, platform = %(path)r, %(platform)r
    class implementation:
        _mpy, _machine, version = 0, %(machine)r, %(version)r
class Flash:
    files = %(files)r
    def mount(self, *_): pass
    def ilistdir(self, path): return iter([(name, 0x8000, 0) for name in self.files])
    def open(self, path, mode):
        if path[1:] not in self.files: raise OSError(2)
        return io.BytesIO(self.files[path[1:]].encode())
os.umount("/")
os.mount(Flash(), "/")
"""


@pytest.fixture
def connect(monkeypatch):
    """Returns what reaches the board: each file's text by its path, and "lib" for the library."""

    def connect(machine=PICO, version=(1, 25, 0, ""), path=("", "/lib"), files=None):
        platform = "rp2" if "RP2" in machine else "esp32"
        facts = dict(machine=machine, platform=platform, version=version, path=path)
        copied = {}

        def mpremote(port, *args):
            if len(args) == 2:
                question = args[1].replace("import os, sys", "")
                return interpreter.output(
                    "-c", FIRMWARE % (facts | {"files": files or {}}) + question
                )
            for source, target in zip(args, args[1:]):
                if isinstance(source, Path) and str(target).endswith("/"):
                    copied["lib"] = target
                elif isinstance(source, Path) and str(target).startswith(":"):
                    copied[target] = source.read_text()

        monkeypatch.setattr(deploy, "mpremote", mpremote)
        return copied

    return connect


def run(command, *args):
    return CliRunner().invoke(command, list(map(str, args)), catch_exceptions=False).output


@pytest.mark.parametrize(
    ("machine", "name"),
    [
        (PICO, "pico"),
        ("Adafruit Feather RP2040 with RP2040", "pico"),
        ("Raspberry Pi Pico W with RP2040", "pico_w"),
        ("Raspberry Pi Pico2 with RP2350", "pico2"),
        ("Raspberry Pi Pico2 with RP2350-RISCV", "pico2"),
        ("Raspberry Pi Pico 2 W with RP2350", "pico2_w"),
        ("Generic ESP32 module with SPIRAM with ESP32", "esp32"),
        ("Generic ESP32 module with ESP32-D2WD", "esp32"),
        ("TinyPICO with ESP32-PICO-D4", "esp32"),
        ("Generic ESP32S3 module with Octal-SPIRAM with ESP32S3", "esp32_s3"),
        ("TinyS3 with ESP32-S3-FN8", "esp32_s3"),
        ("ESP32C3 module with ESP32C3", "esp32_c3"),
        ("Generic ESP32S2 module with ESP32S2", None),
        ("ESP32C6 module with ESP32C6", None),
    ],
)
def test_boards_are_recognised(machine, name):
    assert catalogue.recognise(machine) == catalogue.MODELS.get(name)


@pytest.mark.parametrize("model", catalogue.MODELS.values(), ids=catalogue.MODELS)
def test_the_docs_give_each_boards_pins(model):
    pins = catalogue.pins_in(model.sd_pins({}))
    cells = r" \| ".join(f"GP(IO)?{pins[role]}" for role in catalogue.ROLES)
    assert re.search(f"`{model.name}`.* {cells} ", (packages.ROOT / "docs/boards.md").read_text())
    model.check_pins(pins, "with " + model.name.upper().replace("_", ""))


def test_the_board_is_detected_and_rom_is_passed_over(connect):
    copied = connect("ESP32C3 module with ESP32C3", path=("", "/rom", "/rom/lib", "/lib"))
    assert "installing for esp32_c3" in run(boards.deploy)
    assert copied == {
        "lib": ":/lib/",
        ":/main.py": (sources.BOARDS / "esp32_c3/main.py").read_text(),
        ":/sd_pins.py": (sources.BOARDS / "esp32_c3/sd_pins.py").read_text(),
    }


def test_pins_replace_an_sd_pins_of_ours_and_nothing_else(connect):
    ours = (
        catalogue.MODELS["pico"].sd_pins({"cs": 5}).replace("\n", " \r\n")
    )  # As editors leave it.
    files = {"main.py": "# mine", "sd_pins.py": ours}
    copied = connect(files=files)
    assert "Kept the board's own sd_pins.py" in run(boards.deploy) and list(copied) == ["lib"]
    said = run(boards.deploy, "--miso", 0, "--cs", 9)
    assert "18 (SCK), 19 (MOSI), 0 (MISO), 9 (CS)" in said and ":/main.py" not in copied
    assert "sdcard(sck=18, mosi=19, miso=0, cs=9)" in copied[":/sd_pins.py"]


EDITED = {"sd_pins.py": catalogue.MODELS["pico"].sd_pins({}).replace("17)", "17, shared=True)")}


@pytest.mark.parametrize(
    ("board", "args", "words"),
    [
        ({"version": (1, 20, 0)}, "", "has MicroPython 1.20.0: update it to 1.22 or later"),
        ({"machine": "ESP32C6 module with ESP32C6"}, "", "ESP32C6.* --board"),
        ({}, "--board esp32", "is an rp2, which esp32 is not"),
        ({}, "--sck 3", "GP3 cannot be sck"),
        ({}, "--cs 18", "four different pins"),
        ({}, "--cs 33", "not a GPIO of the RP2040"),
        ({"machine": "Raspberry Pi Pico 2 W with RP2350"}, "--cs 25", "radio"),
        ({"machine": "TinyS3 with ESP32-S3-FN8"}, "--cs 27", "flash"),
        ({"files": EDITED}, "--cs 9", "has been edited"),
    ],
)
def test_a_refusal_changes_nothing(board, args, words, connect):
    copied = connect(**board)
    with pytest.raises(Problem, match=words):
        run(boards.deploy, *args.split())
    assert copied == {}


@pytest.mark.parametrize("command", [boards.deploy, boards.selftest])
def test_a_port_that_is_not_there(command, tmp_path):
    with pytest.raises(Problem, match="cannot open .*missing: there is no such port"):
        run(command, "--port", tmp_path / "missing")


def test_no_board_is_connected(monkeypatch):
    def fail(*_):
        raise Problem("mpremote: no device found")

    monkeypatch.setattr(deploy, "_run_module", fail)
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    with pytest.raises(Problem, match="no board found: .* say --port PORT"):
        run(boards.selftest)


def test_old_firmware_cannot_import_the_ports():
    code = """
import sys
class old:
    class implementation:
        name, version = "micropython", (1, 20, 0)
exec(open(%r).read().replace("import sys", ""), {"sys": old})
"""
    done = interpreter.run("-c", code % str(sources.PORTS / "__init__.py"))
    assert "ImportError: lean_ports needs MicroPython 1.22" in done.stdout + done.stderr


def test_a_bundle_replaces_only_an_earlier_bundle(tmp_path):
    out = tmp_path / "new/lib"

    def architectures():
        return {path.read_bytes()[2] >> 2 for path in out.rglob("*_viper.mpy")}

    run(boards.bundle, "--board", "esp32_c3", "--with", "ext2", out)
    assert architectures() == {catalogue.ARCHITECTURES.index("rv32imc")}
    assert list(out.rglob("ext2*"))
    run(boards.bundle, "--board", "pico2", out)
    assert architectures() == {catalogue.ARCHITECTURES.index("armv7emsp")}
    assert not list(out.rglob("ext2*"))

    (out / "mine.mpy").write_text("mine")
    checkout = shutil.copytree(sources.PORTS, tmp_path / "ports/lean_ports").parent
    for folder in (out, checkout):
        before = set(folder.rglob("*"))
        with pytest.raises(Problem, match="name a new or empty folder"):
            run(boards.bundle, "--board", "pico", folder)
        assert set(folder.rglob("*")) == before
