"""`get` from a board: only what is new, resumed if it is stopped, and as fast as the line goes."""

import os
import random
import shutil
import signal
import subprocess
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from lean_tools.deployment import sources
from lean_tools.host.board import link, server
from lean_tools.host.volumes import opened
from support.command import LEANFS, leanfs
from support.pty_board import ESP32, SD_PINS, PtyBoard

DATA = random.Random(1).randbytes(1_500_000)


def store(data, kind="lean"):
    Path("files").mkdir(exist_ok=True)
    Path("files/log").write_bytes(data)
    leanfs("mkfs", "--force", "card.img", "--size", "8M", "--type", kind, "--from", "files")


def fetched():
    return {path.name: path.read_bytes() for path in Path("out").iterdir() if path.is_file()}


@pytest.mark.parametrize("kind", ["lean", "ext2"])
def test_only_what_is_new_is_fetched(kind):
    store(DATA[:-7], kind)
    leanfs("get", "card.img", "/", "out", "--update")
    store(DATA, kind)
    with PtyBoard("flash", "card.img") as board:
        leanfs("get", board.name, "/", "out", "--update")
    assert fetched() == {"log": DATA} and board.received < len(DATA) // 12


@pytest.mark.parametrize(
    "new",
    [DATA[:700_000] + b"!" + DATA[700_001:] + b"more", DATA[:9000]],
    ids=["changed", "shorter"],
)
def test_what_differs_from_our_copy_is_fetched(new):
    store(DATA)
    leanfs("get", "card.img", "/", "out", "--update")
    store(new)
    with PtyBoard("flash", "card.img") as board:
        assert "kept as" in leanfs("get", board.name, "/", "out", "--update")
    assert fetched() == {"log": new, "log.kept-1": DATA}


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("later", [DATA, DATA[:99_999][::-1]], ids=["same", "another"])
@pytest.mark.thorough_after_first
def test_an_interrupted_get_goes_on(stop, later):
    store(DATA)
    with PtyBoard("flash", "card.img") as board:

        def interrupt(data):
            if board.received > 1_000_000:
                board.to_host = lambda data: data
                command.send_signal(stop)
            return data

        board.to_host = interrupt
        command = subprocess.Popen([LEANFS, "get", board.name, "/", "out"])
        assert command.wait() and "log" not in fetched()
        store(later)
        board.received = 0
        leanfs("get", board.name, "/", "out")
    assert fetched() == {"log": later} and board.received < 750_000


@pytest.mark.parametrize(
    ("before", "after", "from_board"), [(9000, 9000, False), (0, 9000, True), (9000, 0, True)]
)
def test_a_log_of_the_same_size_and_time_is_not_taken_for_the_old_one(before, after, from_board):
    first, other = (bytes(before) + text + bytes(after) for text in (b"first", b"other"))
    for data in (first, other):
        Path("log").write_bytes(data)
        os.utime("log", (5, 1_609_459_200))
        leanfs("mkfs", "--force", "card.img", "--size", "1M")
        leanfs("put", "card.img", "log", "/")
        with (
            PtyBoard(f"flash{data == first}", "card.img") if from_board else nullcontext() as board
        ):
            leanfs("get", board.name if board else "card.img", "/", "out", "--update")
    assert fetched() == {"log": other, "log.kept-1": first}


@pytest.fixture
def esp32(monkeypatch):
    """Bytes get through only while both ends have the same baud rate, and the wire can carry it."""
    store(DATA[:200_000])
    board = PtyBoard("flash", "card.img").pose_as(ESP32)
    os.link("card.img", "flash/card.img")
    Path("flash/sd_pins.py").write_text(SD_PINS % "/card.img")
    Path("flash/baud").write_text("115200 ")
    shutil.copytree(sources.PORTS, board.flash / "lib/lean_ports")
    board.limit, board.fast_bytes = lambda: 921600, 0

    def wire(data):
        baud = int(Path("flash/baud").read_text().split()[-1])
        if baud != board.host_baud or baud > board.limit():
            return b"\x03\xf8" * (len(data) // 8) if baud != 115200 else b""
        board.fast_bytes += len(data) * (baud > 115200)
        return data

    board.to_board = board.to_host = wire
    monkeypatch.setattr(link, "_SILENCE_SECONDS", 1)
    with board:
        yield board


@pytest.mark.parametrize("sound_for", [10**9, 100_000, 0])
@pytest.mark.thorough_after_first
def test_the_baud_rate_is_raised_for_as_long_as_it_works(esp32, sound_for):
    esp32.limit = lambda: 921600 if esp32.fast_bytes < sound_for else 115200
    with opened(esp32.name, None) as fs:
        assert fs.open("/log", "rb").read() == DATA[:200_000]
    esp32.wait_for(lambda: esp32.boots == 2)
    assert esp32.fast_bytes >= min(sound_for, 200_000)
    assert Path("flash/baud").read_text() == "115200 921600 115200 "


def test_a_reply_is_printed_in_pieces_that_a_uart_sends_within_our_patience(monkeypatch):
    pieces = []
    stdout = SimpleNamespace(buffer=SimpleNamespace(write=pieces.append))
    monkeypatch.setattr(server, "sys", SimpleNamespace(stdout=stdout))
    server.reply(1, server.DONE, bytes(server.MAX_DATA))
    assert max(map(len, pieces)) * 10 / server.USUAL_BAUD < link._GAP_SECONDS / 2
