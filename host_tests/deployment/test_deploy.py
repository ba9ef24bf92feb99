"""`leanfs deploy` and `bundle`. test_pico.py deploys to real firmware."""

import contextlib
import re
import shutil

import pytest
from click.testing import CliRunner

from lean_tools.cli import boards
from lean_tools.deployment import catalogue, deploy, packages, sources
from lean_tools.emulation import interpreter
from lean_tools.host.board import repl
from lean_tools.problems import Problem
from support.pty_board import ESP32, PICO, PtyBoard


@pytest.fixture
def connect(tmp_path, monkeypatch):
    """Plugs in real MicroPython that answers as a board, with a folder for its flash."""
    with contextlib.ExitStack() as stack:

        def connect(machine=PICO, files=None, whole=False, **facts):
            board = PtyBoard(tmp_path / "flash", tmp_path / "card.img").pose_as(machine, **facts)
            for name in ("main.py", "sd_pins.py"):
                (board.flash / name).unlink()
            for name, text in (files or {}).items():
                (board.flash / name).parent.mkdir(parents=True, exist_ok=True)
                (board.flash / name).write_text(text)
            monkeypatch.setattr(repl, "find_port", lambda *_: board.port)
            if not whole:
                monkeypatch.setattr(deploy, "write_bundle", small_bundle)
            return stack.enter_context(board)

        yield connect


def small_bundle(folder, mpy, optional):
    (folder / "lean_mpy").mkdir()
    paths = [
        folder / "lean_logger.mpy",
        *(folder / f"lean_mpy/{n}.mpy" for n in ("core", *optional)),
    ]
    for path in paths:
        path.write_text("new " * 2000)
    return paths


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != "running"]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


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
    board = connect("ESP32C3 module with ESP32C3", path=("", "/rom", "/rom/lib", "/lib"))
    assert "installing for esp32_c3" in run(boards.deploy)
    found = contents(board.flash)
    assert sorted(found) == [
        "lib/lean_logger.mpy",
        "lib/lean_mpy/core.mpy",
        "main.py",
        "sd_pins.py",
    ]
    for name in ("main.py", "sd_pins.py"):
        assert found[name] == (sources.BOARDS / "esp32_c3" / name).read_bytes()
    board.wait_for(lambda: board.boots == 2)


@pytest.mark.thorough
def test_bundle_writes_what_deploy_installs(connect, tmp_path):
    board = connect(whole=True, mpy=catalogue.MODELS["pico"].mpy, files={"main.py": ""})
    run(boards.deploy, "--with", "ext2")
    run(boards.bundle, "--with", "ext2", "--board", "pico", tmp_path / "out")
    assert contents(board.flash / "lib") == contents(tmp_path / "out")
    assert (board.flash / "lib/lean_mpy/ext2.mpy").exists()


OLD = {
    "main.py": "",
    "lib/lean_logger.py": "old",
    "lib/lean_mpy/ext2.mpy": "old",
    "lib/mine.py": "mine",
}


def test_deploying_again_keeps_the_optional_parts_and_the_users_files(connect):
    files = {"lib/lean_mpy/gone.mpy": "old", ".lean-deploy/lib/left": "over"}
    board = connect(files=OLD | files | {"lib/lean_logger.json": "mine"})
    run(boards.deploy)
    new = dict.fromkeys(
        ("lean_logger.mpy", "lean_mpy/core.mpy", "lean_mpy/ext2.mpy"), b"new " * 2000
    )
    assert contents(board.flash / "lib") == new | {"mine.py": b"mine", "lean_logger.json": b"mine"}
    assert not (board.flash / ".lean-deploy").exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt, repl.RemoteError("No space left")])
def test_a_deployment_that_stops_leaves_the_old_one_running(fault, connect, monkeypatch):
    board, write = connect(files=OLD), repl.Repl.write_file

    def stop_at_the_last(self, path, data):
        if path.endswith("sd_pins.py"):
            raise fault
        write(self, path, data)

    monkeypatch.setattr(repl.Repl, "write_file", stop_at_the_last)
    with pytest.raises((KeyboardInterrupt, Problem)):
        deploy.deploy(None, "auto", (), False, print)
    found = {n: data.decode() for n, data in contents(board.flash).items() if n[0] != "."}
    assert found == OLD
    board.wait_for(lambda: board.boots == 2)


def test_a_file_that_the_board_cannot_write_is_named(connect):
    connect()
    with pytest.raises(Problem, match="cannot write /no/file: No such"), repl.stopped("") as board:
        board.write_file("/no/file", b"data")


def test_a_board_that_leaves_the_usb_bus_at_each_reset_is_waited_for(connect, capsys):
    board = connect(files=OLD)
    board.leaves_the_bus = True
    assert "Installed 3 modules" in run(boards.deploy)
    board.wait_for(lambda: board.boots == 2)
    assert not capsys.readouterr().err


def test_pins_replace_an_sd_pins_of_ours_and_nothing_else(connect):
    ours = (
        catalogue.MODELS["pico"].sd_pins({"cs": 5}).replace("\n", " \r\n")
    )  # As editors leave it.
    files = {"main.py": "# mine", "sd_pins.py": ours}
    flash = connect(files=files).flash
    assert "Kept the board's own sd_pins.py" in run(boards.deploy)
    assert (flash / "sd_pins.py").read_bytes() == ours.encode()
    said = run(boards.deploy, "--miso", 0, "--cs", 9)
    assert "18 (SCK), 19 (MOSI), 0 (MISO), 9 (CS)" in said
    assert "sdcard(sck=18, mosi=19, miso=0, cs=9)" in (flash / "sd_pins.py").read_text()
    assert (flash / "main.py").read_text() == "# mine"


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
        ({"machine": ESP32}, "--usb-drive", "cannot be a USB drive.*leanfs get board:"),
        ({"files": EDITED}, "--cs 9", "has been edited"),
    ],
)
@pytest.mark.thorough_after_first
def test_a_refusal_changes_nothing(board, args, words, connect):
    flash = connect(**board).flash
    before = contents(flash)
    with pytest.raises(Problem, match=words):
        run(boards.deploy, *args.split())
    assert contents(flash) == before


@pytest.mark.parametrize("command", [boards.deploy, boards.selftest])
def test_a_port_that_is_not_there(command, tmp_path, monkeypatch):
    monkeypatch.setattr(repl, "_APPEAR_SECONDS", 0)
    with pytest.raises(Problem, match="cannot open .*missing: there is no such port"):
        run(command, "--port", tmp_path / "missing")


def test_no_board_is_connected(monkeypatch):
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


def test_the_usb_drive_is_started_by_our_main_py_and_kept(connect):
    stock = (sources.BOARDS / "pico/main.py").read_text()
    flash = connect(files={"main.py": stock}).flash
    run(boards.deploy, "--usb-drive")
    main = (flash / "main.py").read_text()
    assert "import UsbDrive\n" in main and 'drive = UsbDrive("/sd")\nLogger(' in main
    (flash / "main.py").write_text("# mine")
    assert 'drive = UsbDrive("/sd")' in run(boards.deploy, "--usb-drive")
    assert "UsbDrive" not in run(boards.deploy)
    assert (flash / "lib/lean_mpy/usb_drive.mpy").exists()
    assert (flash / "main.py").read_text() == "# mine"
