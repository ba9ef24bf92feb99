"""The boards' logger and its examples, on real MicroPython with a simulated card and clock."""

import shutil
from datetime import datetime

import pytest

from lean_tools.deployment import sources
from lean_tools.testing import SimulatedBoard

START = """
import machine, os, time
from lean_logger import Beat, Logger
from lean_ports import rp2
card = machine.SPI().card
"""


@pytest.fixture
def board(tmp_path):
    return SimulatedBoard(tmp_path / "card.img", 2 << 20)


def run(board, code, **options):
    script = board.image.with_name("main.py")
    script.write_text(START + code)
    return board.run(script, **options).output


def rows(board, folder="/logs/"):
    logs = (board.read(folder + name).decode() for name in board.listdir(folder))
    return [row for log in logs for row in log.splitlines()[1:]]


def test_rows_keep_their_beat_and_skip_those_that_went_by(board):
    code = """
times = []
def sample():
    times.append(time.ticks_ms())
    time.sleep_ms(800 if len(times) == 10 else 70)
    return str(time.ticks_diff(times[-1], times[0]))
Logger(rp2.sdcard, "time,ms").run(sample, 1 / 3)
"""
    run(board, code, cut_after_seconds=20)
    times = [int(row.split(",")[1]) for row in rows(board)]
    beats = [round(ms * 3 / 1000) for ms in times]
    assert beats == [*range(10), *range(12, len(times) + 2)] and len(times) > 55
    assert max(abs(ms - beat * 1000 / 3) for ms, beat in zip(times, beats)) < 3


def test_a_beat_outlasts_the_wrap_of_the_clock(board):
    code = """
beat, start = Beat(86400), card.now_us
for _ in range(30):
    time.sleep_ms(5000)
    time.sleep_ms(beat.ms_to_next())
print(round((card.now_us - start) / 1e4), Beat(0).ms_to_next())
"""
    assert run(board, code).split() == [str(30 * 86400 * 100), "0"]


@pytest.mark.parametrize("width", [10, 700])
def test_no_row_is_lost_or_doubled_when_the_card_goes_as_it_confirms(width, board):
    """It goes at a row's first or second CMD13, and again at each of those that make it good."""
    code = f"""
def transfer(sent, real=card.transfer):
    global countdown
    if sent[1:2] == b"\\x4d":
        countdown -= 1
        if countdown == 0:
            card.remove()
    return real(sent)
card.transfer = transfer
logger = Logger(rp2.sdcard, "n")
n = failed = 0
for again in range(1, 15):
    for countdown in (-1, 1 + again % 2, again):
        failed += not logger.log("%0{width}d" % n)
        n += 1
        if not card.controller:
            card.insert()
countdown = -1
assert logger.log("%0{width}d" % n) and failed > 10
"""
    run(board, code, call_us=200)
    assert list(map(int, rows(board))) == list(range(43)) and board.check() == []


FAIL_AFTER_THE_COMMIT = """
logger = Logger(rp2.sdcard, "n")
logger.log("1")
class Doubtful:
    def __init__(self, file):
        self.write, self.tell, self.commit = file.write, file.tell, file.flush
    def flush(self):
        self.commit()
        raise OSError(5)
logger.file = Doubtful(logger.file)
assert not logger.log("2")
"""


def test_a_row_that_arrived_unconfirmed_is_not_doubled_in_the_next_days_file(board):
    run(board, FAIL_AFTER_THE_COMMIT + "time.sleep(86400)\nassert logger.log('3')")
    assert rows(board) == ["1", "2", "3"] and len(board.listdir("/logs")) == 2


def test_what_another_hand_wrote_meanwhile_is_kept(board):
    code = """
from lean_mpy import LeanVfs
fs = LeanVfs(rp2.sdcard())
with fs.open("/logs/" + logger.name, "a") as log:
    log.write("note\\n")
fs.umount()
assert logger.log("3")
"""
    run(board, FAIL_AFTER_THE_COMMIT + code)
    assert rows(board) == ["1", "2", "note", "2", "3"]


@pytest.mark.parametrize(
    ("example", "seconds", "period"), [("deep_sleep", 290, 60), ("with_asyncio", 27, 5)]
)
def test_the_examples_log_at_their_period(example, seconds, period, lean_board, tmp_path):
    board = lean_board
    shutil.copy(sources.BOARDS / "pico/sd_pins.py", tmp_path)
    script = shutil.copy(sources.BOARDS / f"examples/{example}.py", tmp_path / "main.py")
    board.clock = 1_767_268_800
    board.run(script, cut_after_seconds=seconds)
    logged = rows(board, "/ring/" if example == "deep_sleep" else "/logs/")
    times = [datetime.fromisoformat(row.split(",")[0]) for row in logged]
    assert [(b - a).seconds for a, b in zip(times, times[1:])] == [period] * 4
    assert board.check() == []


@pytest.mark.parametrize(("hook", "resets"), [("dog.feed", []), ("None", ["watchdog"])])
def test_on_wait_keeps_a_watchdog_fed_through_a_stall(hook, resets, board):
    script = board.image.with_name("main.py")
    script.write_text(f"""{START}
if machine.reset_cause() != machine.WDT_RESET:
    dog = machine.WDT(timeout=1000)
    logger = Logger(lambda: rp2.sdcard(on_wait={hook}), "n")
    logger.log("1")
    card.timing.write_us = 2_000_000
    logger.log("2")
""")
    assert list(board.run(script, call_us=500).resets) == resets
    assert resets or rows(board) == ["1", "2"]


def test_a_changed_header_starts_a_new_file(board):
    for header in ("time,a", "time,a", "time,a,b"):
        run(board, f"logger = Logger(rp2.sdcard, {header!r})\nlogger.log('1')\nlogger.close()")
    logs = [board.read("/logs/" + name) for name in sorted(board.listdir("/logs"))]
    assert logs == [b"time,a\n1\n1\n", b"time,a,b\n1\n"]


def test_a_wake_does_not_list_the_logs(board):
    wake = "logger = Logger(rp2.sdcard, 'n')\nassert logger.log('1')\nlogger.close()"
    run(board, wake)
    run(board, "Logger._ends = None\n" + wake)
    assert rows(board) == ["1", "1"]


def test_a_flush_takes_the_date_from_a_clock_that_was_set(board):
    code = """
from lean_mpy import LeanVfs
os.mount(LeanVfs(rp2.sdcard()), "/sd")
log = open("/sd/log", "a")
for _ in range(2):
    log.write("row")
    log.flush()
    machine.RTC().datetime((2031, 5, 6, 1, 7, 8, 9, 0))
print(time.localtime(os.stat("/sd/log")[8])[:3])
"""
    assert "(2031, 5, 6)" in run(board, code)
