"""Running a project's folder, or one script, on the simulated board."""

import pytest

from lean_tools.testing import ScriptError, SimulatedBoard
from support.projects import MOUNT, project


def test_a_project_boots_as_on_a_board(lean_board, tmp_path):
    main = """
        import helper, package.part, uos, __main__
        print(__name__, __main__.early, helper.X, package.part.X, open("/data/a.txt").read())
        print(uos.getcwd(), sorted(uos.listdir("/lib")))
    """
    folder = project(
        tmp_path, main, mount=False, boot="early = 1", helper="X = 2", lib__package__part="X = 3"
    )
    for name in ("data/a.txt", "lib/.git/a", "lib/env/pyvenv.cfg", "lib/lean_mpy/__init__.mpy"):
        (folder / name).parent.mkdir()
        (folder / name).write_text("é")
    (folder / "lib/loop").symlink_to(folder)
    assert lean_board.run(folder).output == "__main__ 1 2 3 é\n/ ['package']\n"


def test_a_project_cannot_reach_the_host(lean_board, tmp_path):
    main = f"""
        import sys, vfs, socket
        for path in ("{tmp_path}/out", "../out", "out", "/main.py", sys.path[0] + "/out"):
            try:
                open(path, "w").close()
            except OSError:
                print("refused")
        print(hasattr(os, "system"), hasattr(vfs, "VfsPosix"), socket.socket is socket.getaddrinfo)
    """
    folder = project(tmp_path, main)
    source = (folder / "main.py").read_text()
    assert lean_board.run(folder).output.splitlines()[-1] == "False False True"
    assert lean_board.read_flash("/out") == b"" and not list(tmp_path.rglob("out"))
    assert (folder / "main.py").read_text() == source


def test_the_flash_keeps_what_was_closed_and_takes_edits(lean_board, tmp_path):
    main = """
        count = int(open("count").read()) + 1
        with open("count", "w") as file:
            file.write(str(count))
        open("count", "w").write("never closed")
    """
    folder = project(tmp_path, main, mount=False, old="")
    (folder / "count").write_text("10")
    lean_board.run(folder)
    lean_board.run(folder)
    (folder / "old.py").unlink()
    (folder / "main.py").write_text("print(open('count').read())")
    assert lean_board.run(folder).output == "12\n"
    with pytest.raises(FileNotFoundError, match="not in the flash"):
        lean_board.read_flash("old.py")


def test_a_script_finds_its_lib_and_writes_beside_the_image(lean_board, tmp_path):
    folder = project(tmp_path, "import x; open('made', 'w').write(x.X)", lib__x="X = 'lib'")
    lean_board.run(folder / "main.py")
    assert (lean_board.image.parent / "made").read_text() == "lib"


def test_files_saved_on_windows(lean_board, tmp_path):
    folder = project(tmp_path, "", helper="")
    code = "import helper\r\nwhile(helper.X == '°'):\r\n\tif 1: print(helper.X); break\r\n"
    (folder / "main.py").write_bytes(code.encode("utf-8-sig"))
    (folder / "helper.py").write_bytes("X = '°'\r\nwhile '°' != X: pass\r\n".encode("utf-8-sig"))
    with pytest.warns(UserWarning, match="starts with a byte-order mark"):
        assert lean_board.run(folder).output == "°\n"
    for encoding in ("utf-16", "utf-16-le", "cp1252"):
        (folder / "helper.py").write_text("X = '°'", encoding)
        with pytest.raises(ScriptError, match="helper.py must be saved as UTF-8"):
            lean_board.run(folder)


def test_the_card_follows_its_chip_select_among_other_devices(lean_board, tmp_path):
    main = """
        import vfs
        from machine import SPI, Pin
        from lean_mpy import LeanVfs
        from lean_ports.sdspi import SDCard
        led, radio, screen = Pin(25, Pin.OUT), Pin(9, Pin.OUT, value=1), SPI(0, 40_000_000)
        bus = SPI(1)
        vfs.mount(LeanVfs(SDCard(bus, Pin(13), shared=True)), "/card")
        with open("/card/log", "w") as log:
            for _ in range(3):
                log.write("x" * 600)
                log.flush()
                led.toggle()
                radio(0), bus.write(b"\\x58" * 9), radio(1), screen.write(b"\\x58" * 9)
        print(bus.card.violations)
    """
    folder = project(tmp_path, main, mount=False)
    assert lean_board.run(folder).output == "[]\n"
    assert lean_board.read("/card/log") == lean_board.read("log") == b"x" * 1800
    assert lean_board.listdir("/card") == lean_board.listdir("/sd/") == ["log"]
    with pytest.raises(FileNotFoundError, match="/ holds log, and this is not on the card"):
        lean_board.read("/card/logs/1.csv")
    with pytest.raises(ScriptError, match="make it the program's chip select"):
        SimulatedBoard(lean_board.image, cs=17).run(folder)


def test_the_esp32s_own_card_driver(lean_board, tmp_path):
    main = """
        import machine, os
        from lean_mpy import LeanVfs
        os.mount(LeanVfs(machine.SDCard(slot=2)), "/sd")
        with open("/sd/a", "w") as file:
            file.write("kept")
    """
    lean_board.run(project(tmp_path, main, mount=False))
    assert lean_board.read("/sd/a") == b"kept"


def test_sectors_are_counted_across_boots(lean_board, tmp_path):
    main = """
        with open("/sd/log", "a") as log:
            log.write("x")
        machine.deepsleep(1000)
    """
    run = lean_board.run(project(tmp_path, main), cut_at_sector=40)
    assert run.cut and run.resets and len(lean_board.read("/log")) - len(run.resets) in (0, 1)


def test_a_loop_that_never_sleeps_is_cut_too(lean_board, tmp_path):
    main = "import machine\nuart = machine.UART(0, 9600)\nwhile True: uart.write('x' * 960)"
    assert lean_board.run(project(tmp_path, main, mount=False), cut_after_seconds=1).cut


def test_a_missing_module_can_be_supplied(lean_board, tmp_path):
    folder = project(tmp_path, "import bme680; print(bme680.X)", mount=False)
    with pytest.raises(ScriptError, match=r'board.modules\["bme680"\]') as failure:
        lean_board.run(folder)
    assert "lean_tools" not in str(failure.value)
    lean_board.modules["bme680"] = "X = 22"
    assert lean_board.run(folder).output == "22\n"


@pytest.mark.parametrize(
    ("main", "words"),
    [
        ("import machine; machine.I2S", "I2S belongs to the firmware"),
        ("import os, lean_mpy; os.mount(machine.SDCard(), '/sd')", r"os.mount\(LeanVfs\(sd\)"),
        ("open('/sd/log', 'a')", "Is the card mounted by then.$"),
        (MOUNT + "open('/sd/logs/a', 'a')", "The card is at /sd, and starts empty"),
        ("import sys; sys.exit(3)", "SystemExit: 3"),
        ("def broken(:", r'"main.py", line 1\nSyntaxError'),
        (
            MOUNT
            + "f = open('/sd/a', 'a')\nmachine.Timer(period=1, callback=lambda t: f.flush())\n"
            "while True: f.write('x'); f.flush()",
            "Let the callback keep the reading",
        ),
    ],
)
def test_errors_say_what_to_do(lean_board, tmp_path, main, words):
    with pytest.raises(ScriptError, match=words):
        lean_board.run(project(tmp_path, main, mount=False))


def test_a_missing_sensor_is_not_blamed_on_the_card(lean_board, tmp_path):
    with pytest.raises(ScriptError, match=r"(?s)board.i2c\[0x68\].*prepare.*--check") as failure:
        lean_board.run(project(tmp_path, "machine.I2C(0).readfrom(0x68, 1)"))
    assert "mount" not in str(failure.value)


@pytest.mark.parametrize("entry", ["", "main.py"])
def test_sd_pins_is_there_unless_the_project_has_its_own(lean_board, tmp_path, entry):
    main = "import sd_pins; print(sd_pins.open_card().sectors)"
    assert lean_board.run(project(tmp_path, main, mount=False) / entry).output == "131072\n"
    folder = project(tmp_path, "import sd_pins", mount=False, lib__sd_pins="print('own')")
    assert lean_board.run(folder / entry).output == "own\n"


def test_the_wrong_folder_or_option_is_named(lean_board, tmp_path):
    with pytest.raises(ScriptError, match="has no main.py"):
        lean_board.run(tmp_path)
    folder = project(tmp_path, "")
    with pytest.raises(ScriptError, match="no such setting: seconds"):
        lean_board.run(folder, seconds=3)
    for name in "ab":
        (folder / name).write_bytes(bytes((2 << 20) - 2000))
    with pytest.raises(ScriptError, match="does not fit"):
        lean_board.run(folder)
