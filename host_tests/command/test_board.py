"""`board:`, against real MicroPython on a pty."""

import os
import pty
import random
import signal
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from lean_ports.image import ImageDevice
from lean_tools.host.board import link, ports, repl, server, watchdog
from lean_tools.host.volumes import open_device, opened
from lean_tools.problems import Problem
from support.command import LEANFS, leanfs, report, sound
from support.pty_board import LOGGER, PtyBoard

DATA = random.Random(1).randbytes(300_000)


@pytest.fixture
def card():
    Path("files").mkdir()
    Path("files/data.bin").write_bytes(DATA)
    leanfs("mkfs", "card.img", "--size", "4M", "--from", "files")
    return "card.img"


def logs_again(board, boots):
    board.wait_for(lambda: board.boots > boots)
    board.wait_until_logging()


def test_from_a_blank_card_to_a_csv():
    ImageDevice("card.img", 32 << 30).close()
    with PtyBoard("flash", "card.img", LOGGER) as board:
        assert "(32.0 GiB) holds nothing that" in leanfs("mkfs", board.name, status=1)
        assert os.stat("card.img").st_blocks < 64
        board.sent = 0
        assert "LEAN 1.0, 32.0 GiB" in leanfs("mkfs", "--force", board.name)
        assert board.sent < 400_000  # Its bitmaps alone are 8 MiB.
        logs_again(board, 2)
        leanfs("get", board.name, "/logs", "out", "--update")
        (log,) = Path("out/logs").iterdir()
        before = log.read_text()
        assert before.startswith("time,one\n") and before.endswith(",1\n")
        logs_again(board, 3)
        leanfs("get", board.name, "/logs", "out", "--update")
        after = "".join(log.read_text() for log in sorted(Path("out/logs").iterdir()))
        assert after.startswith(before) and len(after) > len(before)


def test_the_everyday_commands(card):
    with PtyBoard("flash", card) as board:
        Path("every-byte").write_bytes(bytes(range(256)) * 99)
        leanfs("put", board.name, "every-byte", "/")
        assert leanfs("ls", board.name) == "data.bin\nevery-byte\n"
        leanfs("get", board.name, "/data.bin", "out")
        assert "clean" in leanfs("fsck", board.name)
    assert Path("out").read_bytes() == DATA
    assert sound(card).files["/every-byte"].data == bytes(range(256)) * 99


UNFLUSHED = """
import os, time, sd_pins
from lean_mpy import LeanVfs
os.mount(LeanVfs(sd_pins.open_card()), "/sd")
file = open("/sd/notes", "a")
file.write("never flushed")
print("written")
while True:
    time.sleep(0.05)
"""


def test_what_a_program_left_unflushed_is_kept(card):
    with PtyBoard("flash", card, UNFLUSHED) as board:
        assert leanfs("cat", board.name, "/notes") == "never flushed"


def test_the_self_test_saves_rows_and_restarts_the_program(card):
    with PtyBoard("flash", card, UNFLUSHED) as board:
        said = leanfs("selftest", "--port", board.port)
        board.wait_for(lambda: board.boots == 2)
    assert "passed" in said and "bytecode" not in said
    assert leanfs("cat", card, "/notes").startswith("never flushed")


def test_the_self_test_says_when_checksums_run_as_bytecode(card):
    with PtyBoard("flash", card) as board:
        with open(board.flash / "sd_pins.py", "a") as pins:
            pins.write("import lean_ports.crc_bytecode")
        assert "checksums are in bytecode" in leanfs("selftest", "--port", board.port)


def test_a_board_that_is_slow_to_stop(card, monkeypatch):
    """It answers each of our tries with a banner."""
    monkeypatch.setattr(repl, "_STOP_SECONDS", 1)
    monkeypatch.setattr(repl, "_ANSWER_SECONDS", 1)
    held = []

    def hold_the_first_try(data):
        held.append(data)
        if b"".join(held).count(b"\x01") < 2:
            return b""
        board.to_board = lambda data: data
        return b"".join(held)

    with PtyBoard("flash", card) as board:
        board.to_board = hold_the_first_try
        with opened(board.name, None) as fs:
            assert fs.stat("/data.bin")[6] == len(DATA)


def test_the_port_is_set_up_only_once(card, monkeypatch):
    """On Windows, that garbles what is on its way."""
    moments, reconfigure = [], serial.Serial._reconfigure_port
    with PtyBoard("flash", card) as board:

        def note(port, **options):
            moments.append(board.sent)
            reconfigure(port, **options)

        monkeypatch.setattr(serial.Serial, "_reconfigure_port", note)
        with opened(board.name, None) as fs:
            fs.open("/data.bin", "rb").read()
    assert set(moments) == {0}


def test_a_request_never_overflows_an_esp32s_buffer(card):
    with PtyBoard("flash", card) as board, opened(board.name, None, writable=True) as fs:
        waiting = []
        board.to_board = lambda data: waiting.append(board.unread + len(data)) or data
        with fs.open("/copy", "wb") as file:
            file.write(DATA[:50_000])
    assert 200 < max(waiting) < 260


def test_the_logger_is_stopped_cleanly(card):
    with PtyBoard("flash", card, LOGGER) as board:
        board.wait_until_logging()
        facts = report("info", board.name)
    assert facts["clean"] and facts["journal"] != "pending"


@pytest.mark.parametrize(
    ("stop", "after"),
    [(signal.SIGINT, 0), (signal.SIGINT, 1500), (signal.SIGINT, 99_999), (signal.SIGTERM, 99_999)],
)
@pytest.mark.thorough
def test_an_interrupted_copy_restarts_the_logger(card, stop, after):
    with PtyBoard("flash", card, LOGGER) as board:
        board.wait_until_logging()

        def interrupt(data):
            if board.sent >= after:
                board.to_board = lambda data: data
                command.send_signal(stop)
            return data

        board.to_board = interrupt
        command = subprocess.Popen([LEANFS, "put", board.name, "files/data.bin", "/copy"])
        assert command.wait() == 130
        logs_again(board, 1)
    assert leanfs("ls", card) == "data.bin\nlogs\n" and "clean" in leanfs("fsck", card)


@pytest.mark.parametrize("after", [1, 40_000, 150_000, 314_000])
@pytest.mark.thorough
def test_a_pulled_cable_is_a_power_cut(card, after):
    Path("new").write_bytes(DATA[::-1])
    with PtyBoard("flash", card) as board:

        def pull(data):
            if board.sent + len(data) > after:
                board.unplug()
            return data[: after - board.sent]

        board.to_board = pull
        said = leanfs("put", board.name, "new", "/data.bin", status=1)
    assert "check the cable" in said and said.count("\n") == 1
    assert "clean" in leanfs("fsck", card)
    leanfs("get", card, "/data.bin", "out")
    assert Path("out").read_bytes() in (DATA, DATA[::-1])


@pytest.fixture
def impatient(monkeypatch):
    """The board gives up on its host after a second and a half."""
    from lean_tools.host.board import card

    program = card._server_program() + "\nABANDONED_MS = 1500"
    monkeypatch.setattr(card, "_server_program", lambda: program)
    monkeypatch.setattr(link, "_HEARTBEAT_SECONDS", 0.1)


@pytest.mark.thorough
def test_a_board_waits_for_an_idle_host_but_not_for_a_lost_one(card, impatient):
    with PtyBoard("flash", card, LOGGER) as board, open_device(board.name) as device:
        time.sleep(3)
        device.readblocks(0, bytearray(512))
        assert board.boots == 1
        board.to_board = lambda data: board.unplug() or data[:5]  # In the middle of a request.
        logs_again(board, 1)
        with pytest.raises(OSError, match="lost the board"):
            device.readblocks(0, bytearray(512))


# As an ESP32's: it cannot be stopped, and each new WDT sets its timeout.
MACHINE = """
import _thread, os, time
class WDT:
    limit = 0
    def __init__(self, timeout):
        with open("timeouts", "a") as file:
            file.write("%d " % timeout)
        self.feed()
        started, WDT.limit = WDT.limit, timeout
        if not started:
            _thread.start_new_thread(watch, ())
    def feed(self):
        WDT.fed = time.ticks_ms()
def watch():
    while time.ticks_diff(time.ticks_ms(), WDT.fed) < WDT.limit:
        time.sleep_ms(50)
    os.system("rm -f running; kill -KILL $PPID")
"""
WATCHED = """
import sys, time, esp32_machine
sys.modules["machine"] = esp32_machine
def log(feed):
    while True:
        feed()
        print("sampled")
        time.sleep(0.05)
"""


def watched_board(card, ending):
    board = PtyBoard("flash", card, WATCHED + ending)
    (board.flash / "esp32_machine.py").write_text(MACHINE)
    (board.flash / "app.py").write_text("from machine import WDT\ndog = WDT(timeout=2000)")
    return board


@pytest.mark.parametrize(
    "ending",
    ["dog = esp32_machine.WDT(timeout=2000); log(dog.feed)", "import app; log(app.dog.feed)"],
)
@pytest.mark.thorough_after_first
def test_a_watchdog_is_slowed_and_fed_while_the_host_idles(card, ending, monkeypatch):
    for name in ("HOLD", "SLOW"):
        monkeypatch.setattr(watchdog, name, getattr(watchdog, name).replace("600000", "3000"))
    with watched_board(card, ending) as board:
        with opened(board.name, None) as fs:
            time.sleep(4)
            assert fs.open("/data.bin", "rb").read() == DATA and board.boots == 1
        logs_again(board, 1)
    assert (board.flash / "timeouts").read_text() == "2000 3000 3000 2000 "


def test_no_watchdog_is_started_for_a_program_that_has_none(card):
    with watched_board(card, "log(lambda: None)") as board:
        leanfs("ls", board.name)
    assert not (board.flash / "timeouts").exists()


@pytest.mark.thorough
def test_a_watchdog_that_cannot_be_found_is_named(card, monkeypatch):
    monkeypatch.setattr(link, "_SILENCE_SECONDS", 0.5)
    monkeypatch.setattr(repl, "_ANSWER_SECONDS", 1)
    with (
        watched_board(card, "log(esp32_machine.WDT(timeout=3000).feed)") as board,
        open_device(board.name) as device,
    ):
        logs_again(board, 1)
        with pytest.raises(OSError, match="lost the board.*watchdog, keep it in a global"):
            device.readblocks(0, bytearray(512))


def test_a_killed_command_does_not_lock_out_the_next(card):
    with PtyBoard("flash", card) as board:
        board.to_board = lambda data: (board.sent > 50_000 and command.kill()) or data
        command = subprocess.Popen([LEANFS, "put", board.name, "files/data.bin", "/copy"])
        assert command.wait() == -signal.SIGKILL
        board.to_board = lambda data: data
        assert "clean" in leanfs("fsck", board.name)


def test_a_noisy_line_is_retried(card, monkeypatch):
    monkeypatch.setattr(link, "_GAP_SECONDS", 0.1)
    monkeypatch.setattr(link, "_SILENCE_SECONDS", 1)
    chance, spoiled = random.Random(2), []

    def noise(data):
        if len(data) < 100 or chance.random() > len(data) / 40_000:
            return data
        at = chance.randrange(32, len(data) - 1)
        spoiled.append(at)
        return data[:at] + chance.choice([b"", b"\xaa", b"\xaa\xaa"]) + data[at + 1 :]

    with PtyBoard("flash", card) as board, opened(board.name, None, writable=True) as fs:
        board.to_host = noise
        assert fs.open("/data.bin", "rb").read() == DATA
        on_the_way_up = len(spoiled)
        board.to_board = noise
        with fs.open("/copy", "wb") as file:
            file.write(DATA)
    assert 0 < on_the_way_up < len(spoiled) and sound(card).files["/copy"].data == DATA


def test_a_failure_that_the_card_reports_once_survives_a_retry(card):
    with PtyBoard("flash", card) as board:
        with open(board.flash / "sd_pins.py", "a") as pins:
            pins.write("""
sync, faults = ImageDevice.ioctl, [OSError(5, "lost a write")]
def ioctl(self, op, arg):
    if op == 3 and faults:
        raise faults.pop()
    return sync(self, op, arg)
ImageDevice.ioctl = ioctl
""")

        def garble_the_report(data):
            if b"lost" in data:
                board.to_host = lambda data: data
            return data.replace(b"lost", b"LOST")

        with open_device(board.name, writable=True) as device:
            board.to_host = garble_the_report
            with pytest.raises(OSError, match="the card failed.*lost a write"):
                device.flush()


def test_a_counterfeit_card_is_refused():
    ImageDevice("card.img", 8 << 20).close()
    with PtyBoard("flash", "card.img") as board:
        with open(board.flash / "sd_pins.py", "a") as pins:
            pins.write("""
seek = ImageDevice._seek
ImageDevice._seek = lambda self, sector, buf: seek(self, sector % 8192, buf)
""")
        said = leanfs("mkfs", "--force", board.name, status=1)
        assert "claims 8 MiB" in said and "holds 4 MiB" in said and "--no-probe" in said
        assert not any(Path("card.img").read_bytes())
        leanfs("mkfs", "--force", "--no-probe", board.name)


def test_a_card_taken_out_ends_the_copy(card):
    leanfs("put", card, "files/data.bin", "/second.bin")
    with PtyBoard("flash", card) as board:
        with open(board.flash / "sd_pins.py", "a") as pins:
            pins.write("""
read, count = ImageDevice.readblocks, [0]
def readblocks(self, sector, buf):
    count[0] += len(buf)
    if count[0] > 200_000:
        raise OSError(19, "no card")
    read(self, sector, buf)
ImageDevice.readblocks = readblocks
""")
        said = leanfs("get", board.name, "/", "out", status=1)
    assert "no card" in said and said.count("\n") == 1 and not list(Path("out").glob("*.bin"))


def test_a_scan_is_read_ahead_but_never_stale(card):
    image, sector, replies = Path(card).read_bytes(), bytearray(512), []
    with PtyBoard("flash", card) as board:
        with open(board.flash / "sd_pins.py", "a") as pins:
            pins.write("""
read = ImageDevice.readblocks
def readblocks(self, sector, buf):
    return -5 if sector <= 300 < sector + len(buf) // 512 else read(self, sector, buf)
ImageDevice.readblocks = readblocks
""")
        with open_device(board.name, writable=True) as device:
            board.to_host = lambda data: replies.append(data.count(server.MAGIC)) or data
            for number in range(300):
                device.readblocks(number, sector)
                assert sector == image[number * 512 :][:512]
                if number == 100:
                    device.writeblocks(101, b"\1" * 512)
                    device.flush()
                    image = Path(card).read_bytes()
            assert sum(replies) < 60
            with pytest.raises(OSError, match="the driver returned -5"):
                device.readblocks(300, sector)


def test_a_request_holds_nothing_that_a_repl_would_act_on():
    frame = link._frame(bytes(range(256)))
    assert not set(frame) & set(b"\x01\x02\x03\x04\x05\r\n") and frame.count(server.END) == 1


@pytest.mark.thorough
def test_errors_name_the_next_step(card):
    assert "no such port" in leanfs("ls", "board:missing", status=1)
    with PtyBoard("flash", "no-card.img") as board:
        assert f"say {board.name}" in leanfs("ls", board.port, status=1)
        assert "check the wiring" in leanfs("ls", board.name, status=1)
        (board.flash / "sd_pins.py").unlink()
        assert "run `leanfs deploy`" in leanfs("ls", board.name, status=1)
        assert "run `leanfs deploy`" in leanfs("selftest", "--port", board.port, status=1)
        board.wait_for(lambda: board.boots == 4)
    with PtyBoard("other", card) as board, open_device(board.name):
        assert "another program has it open" in leanfs("ls", board.name, status=1)


def test_a_port_with_no_micropython(monkeypatch):
    monkeypatch.setattr(repl, "_STOP_SECONDS", 0)
    monkeypatch.setattr(repl, "_ANSWER_SECONDS", 0.1)
    ours, theirs = pty.openpty()
    with (
        pytest.raises(Problem, match="does not answer"),
        open_device(f"board:{os.ttyname(theirs)}"),
    ):
        pass
    os.close(ours)
    os.close(theirs)


def test_the_one_connected_board_is_found(monkeypatch):
    from serial.tools.list_ports_common import ListPortInfo

    def connect(**vendors):
        found = [ListPortInfo(name, skip_link_detection=True) for name in vendors]
        for port in found:
            port.vid, port.serial_number = vendors[port.device], port.device.upper()
        monkeypatch.setattr(ports, "list_ports", SimpleNamespace(comports=lambda: found))

    connect(uart=None, a=0x2E8A)
    assert ports.find_port("") == "a"
    connect(a=0x2E8A, b=0x303A)
    assert ports.find_port("id:B") == "b"
    with pytest.raises(Problem, match="board:a or board:b"):
        ports.find_port("")
    connect(uart=None)
    with pytest.raises(Problem, match="no board found"):
        ports.find_port("")
