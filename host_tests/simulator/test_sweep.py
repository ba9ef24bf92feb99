"""Trying every cut of a user's logger, from a test and from `leanfs simulate`."""

import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

from lean_tools.deployment import sources
from lean_tools.testing import CutFailure, ScriptError, SimulatedBoard
from support.command import leanfs
from support.projects import project

EXAMPLE = sources.CORE.parent / "docs" / "example"

TWO_FILES = """
while True:
    for name in ("/sd/a", "/sd/b"):
        with open(name, "a") as file:
            file.write("1\\n")
        time.sleep_ms(20)
    print("both")
    time.sleep(1)
"""


def files_agree(board):
    assert board.read("/sd/a") == board.read("/sd/b")


def test_the_shipped_logger_passes(lean_board):
    def rows_are_whole(board):
        for name in board.listdir("/sd/logs"):
            header, *rows = board.read("/sd/logs/" + name).splitlines()
            assert header.startswith(b"time,") and all(row[:2] == b"20" for row in rows)

    steps = []
    before = lean_board.image.read_bytes()
    result = lean_board.sweep(
        sources.BOARDS / "pico", 2.5, rows_are_whole, progress=lambda *step: steps.append(step)
    )
    assert result.rows_lost == 1 and result.cuts > 3
    assert steps == [(n + 1, result.cuts) for n in range(result.cuts)]
    assert lean_board.image.read_bytes() == before


@pytest.mark.thorough
def test_two_files_that_must_agree_are_caught_and_replayed(lean_board, tmp_path):
    script = project(tmp_path, TWO_FILES) / "main.py"
    with pytest.raises(CutFailure, match=r"(?s)tearing sector.*test_sweep.py.*only=\d+") as first:
        lean_board.sweep(script, seconds=3, check=files_agree)
    number = first.value.cut
    assert SimulatedBoard(tmp_path / "b.img").sweep(script, 3, files_agree, only=number - 1)
    with pytest.raises(CutFailure) as again:
        lean_board.sweep(script, seconds=3, check=files_agree, only=number)
    assert again.value.report == first.value.report
    assert len(lean_board.read("/a")) == len(lean_board.read("/b")) + 2


@pytest.mark.thorough
def test_a_recorded_cut_leaves_what_a_real_one_does(tmp_path):
    folder = project(tmp_path, "if not os.listdir('/sd'):" + TWO_FILES.replace("\n", "\n    "))
    boards = (SimulatedBoard(tmp_path / f"{n}.img", 1 << 20) for n in range(99))
    seen = set()
    for sectors in (12, 21, 30, 39):
        live, replayed = next(boards), next(boards)
        run = live.run(folder, cut_at_sector=sectors)
        with pytest.raises(CutFailure):
            replayed.sweep(folder, 20, lambda board: False, only=sectors + 1)
        files = [{name: b.read(name) for name in b.listdir()} for b in (live, replayed)]
        assert files[0] == files[1] and replayed.runs[0] == run
        seen.add(str(files[0]))
    assert len(seen) > 2


@pytest.mark.thorough
def test_the_example_passes_and_fails_without_its_care(lean_board, tmp_path):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    copy = shutil.copytree(EXAMPLE, tmp_path / "example")
    done = subprocess.run(command, cwd=copy, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout
    main = copy / "logger" / "main.py"
    main.write_text(main.read_text().replace("count + sum(1 for _ in log)", "count"))
    names = runpy.run_path(str(copy / "test_logger.py"))
    with pytest.raises(CutFailure, match="assert numbers =="):
        names["test_it_survives_every_cut"](lean_board)


@pytest.mark.parametrize(
    ("mode", "every", "lost"),
    [("a", 4, 4), ("a", 99, 5), ("ab", 3, 3), ("w", 2, 5)],
    ids=["batches", "never flushed", "binary", "erased at boot"],
)
@pytest.mark.thorough_after_first
def test_the_rows_that_a_cut_can_lose(lean_board, tmp_path, mode, every, lost):
    row = "log.write(bytes((n, 0, 10, 10)))" if "b" in mode else "print(n, time.time(), file=log)"
    main = f"""
        os.chdir("/sd")
        log = open("log", "{mode}")
        for n in range(1, 250):
            {row}
            if n % {every} == 0:
                log.flush()
            time.sleep(100)
    """
    result = lean_board.sweep(project(tmp_path, main), seconds=450)
    assert (result.rows_lost, result.worst_file) == (lost, "/log")


@pytest.mark.parametrize(
    ("old", "lost"), [("''", 3), ("open('log').read() if os.listdir() else ''", 1)]
)
@pytest.mark.thorough
def test_rows_that_only_look_like_the_old_ones_are_lost(lean_board, tmp_path, old, lost):
    main = f"""
        os.chdir("/sd")
        old = {old}
        log = open("log", "w")
        log.write(old)
        while True:
            log.write("1\\n")
            log.flush()
            time.sleep(1)
    """
    assert lean_board.sweep(project(tmp_path, main), seconds=2.5).rows_lost == lost


def test_a_logger_that_never_sleeps_and_its_header(lean_board, tmp_path):
    main = """
        log = open("/sd/log", "a")
        print("time", "value", file=log)
        while True:
            print(1, 2, file=log)
            log.flush()
    """
    folder = project(tmp_path, main)
    assert lean_board.sweep(folder, seconds=0.2, only=8).rows_lost == 1
    assert len(lean_board.read("/log").splitlines()) < 20


@pytest.mark.parametrize("pause", ["", "time.sleep(0.02)", "time.sleep(1)"])
@pytest.mark.thorough
def test_a_program_that_mends_itself_is_not_stopped_half_way(tmp_path, pause):
    main = f"""
        with open("/sd/a", "a+") as a, open("/sd/b", "w") as b:
            a.seek(0)
            b.write(a.read())
        while True:
            for name in ("/sd/a", "/sd/b"):
                with open(name, "a") as file:
                    file.write("1\\n")
            {pause}
    """
    folder = project(tmp_path, main)
    for cut in (20, 24, 28):
        board = SimulatedBoard(tmp_path / f"{cut}.img")
        board.sweep(folder, 4 if "(1)" in pause else 0.5, files_agree, only=cut)
        assert board.read("/a")


@pytest.mark.parametrize("as_script", [False, True])
def test_the_flash_is_cut_with_the_card(lean_board, tmp_path, as_script):
    main = """
        count = int(open("count").read()) + 1
        with open("count", "w") as file:
            file.write(str(count))
        with open("/sd/log", "a") as log:
            log.write("x")
        machine.deepsleep(60_000)
    """
    folder = project(tmp_path, main)
    counter = (tmp_path if as_script else folder) / "count"
    counter.write_text("0")
    with pytest.raises(CutFailure, match="tearing") as failure:
        lean_board.sweep(
            folder / "main.py" if as_script else folder,
            seconds=30,
            check=lambda board: int(board.read_flash("count")) == len(board.read("/log")),
        )
    assert failure.value.cut > 1 and counter.read_text() == "0"


@pytest.mark.parametrize(
    ("reaction", "words"),
    [("raise", "(?s)next boot failed.*ValueError"), ("time.sleep(999)", "wrote nothing in 4 s")],
)
@pytest.mark.thorough_after_first
def test_a_program_that_cannot_start_again_is_caught(lean_board, tmp_path, reaction, words):
    main = f"""
        try:
            count = int(open("/sd/count").read()) if os.listdir("/sd") else 0
        except ValueError:
            {reaction}
        while True:
            with open("/sd/count", "w") as file:
                file.flush()
                file.write("1")
            time.sleep(1)
    """
    with pytest.raises(CutFailure, match=words):
        lean_board.sweep(project(tmp_path, main), seconds=3)


@pytest.mark.parametrize(
    ("start", "reaction", "words"),
    [
        ("", "pass", "came to the end of the program without writing to /logs/log.txt"),
        ("note('boots.txt')", "pass", "came to the end"),
        ("note('/sd/boots.txt')", "time.sleep(99)", "only to /boots.txt. If the program logs less"),
        ("", "note('error.txt'); time.sleep(1); machine.reset()", r"starting again \(reset\)"),
        ("", "while 1: note('/sd/error.txt'); time.sleep(1)", "only to /error.txt"),
    ],
    ids=["ends", "count in flash", "count on card", "errors in flash", "errors on card"],
)
@pytest.mark.thorough
def test_other_writes_do_not_pass_for_logging(lean_board, tmp_path, start, reaction, words):
    main = f"""
        def note(path):
            with open(path, "a") as file:
                file.write("1\\n")
        {start}
        try:
            os.mkdir("/sd/logs")
            while True:
                note("/sd/logs/log.txt")
                time.sleep(1)
        except OSError:
            {reaction}
    """
    with pytest.raises(CutFailure, match=words):
        lean_board.sweep(project(tmp_path, main), seconds=3)


@pytest.mark.parametrize(
    "name",
    [
        "'%d.csv' % len(os.listdir())",
        "'%08x.csv' % (0xABCDEF01 + 0x1111 * len(os.listdir()))",
        "'log' + 'x' * len(os.listdir())",
    ],
)
@pytest.mark.thorough
def test_a_new_file_at_each_boot_is_logging(lean_board, tmp_path, name):
    main = f"""
        os.chdir("/sd")
        log = open({name}, "w")
        while True:
            print(1, file=log)
            log.flush()
            time.sleep(1)
    """
    assert lean_board.sweep(project(tmp_path, main), seconds=1.5).rows_lost == 1


def test_a_slow_start_is_given_its_time(lean_board, tmp_path):
    main = """
        for path in ["/sd/steps"] * 3 + ["/sd/log"] * 99:
            with open(path, "a") as file:
                file.write("1\\n")
            time.sleep(1)
    """
    assert lean_board.sweep(project(tmp_path, main), seconds=8, only=20)


def test_damage_to_the_card_is_caught(lean_board, tmp_path):
    main = """
        open("/sd/log", "w").close()
        sector = os.stat("/sd/log")[1]
        os.umount("/sd")
        rp2.sdcard().writeblocks(sector, bytes(512))
    """
    with pytest.raises(CutFailure, match="The card is damaged"):
        SimulatedBoard(tmp_path / "small.img", 1 << 20).sweep(project(tmp_path, main), only=1)


def test_a_sweep_with_nothing_to_cut_does_not_pass(lean_board, tmp_path):
    with pytest.raises(ScriptError, match="(?s)wrote nothing to the card.*no sensor"):
        lean_board.sweep(project(tmp_path, "print('no sensor')"))
    with pytest.raises(ValueError, match="give ruin_page to run"):
        lean_board.sweep(tmp_path, ruin_page="zeros")
    with pytest.raises(ValueError, match="there is no cut 999"):
        lean_board.sweep(project(tmp_path, TWO_FILES), seconds=1, only=999)


def test_the_command_reports_a_failure_and_its_replay_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project(tmp_path, TWO_FILES)
    (tmp_path / "my checks.py").write_text("def check(b):\n assert b.read('a') == b.read('b')")
    said = leanfs("simulate", "project", "--seconds", "2", "--check", "my checks.py", status=1)
    report, _, rest = said.partition("To replay it and keep the card: leanfs")
    assert "my checks.py:2" in report and " cuts\n" in rest
    assert leanfs(*shlex.split(rest.splitlines()[0]), status=1).startswith(report)
    kept = SimulatedBoard(tmp_path / "cut.img")
    assert kept.read("a") != kept.read("b")


def test_the_command_has_the_timeout_that_it_advises(tmp_path):
    folder = project(tmp_path, "for _ in range(1 << 40): pass")
    said = leanfs("simulate", folder, "--timeout", "0.5", status=1)
    assert "still running after 0.5 s" in said and "a longer timeout" in said


@pytest.mark.thorough
def test_a_logger_that_drains_a_timers_queue(lean_board, tmp_path):
    main = """
        queue, log = [], open("/sd/log", "a")
        machine.Timer(period=1000, callback=lambda timer: queue.append(1))
        while True:
            while queue:
                print(queue.pop(), file=log)
                log.flush()
    """
    assert lean_board.sweep(project(tmp_path, main), seconds=2.5).rows_lost == 1


@pytest.mark.thorough
def test_the_command_says_how_many_rows_are_at_risk(tmp_path):
    main = "log = open('/sd/log', 'a')\nwhile 1: log.write('1\\n'); time.sleep(7)"
    folder = project(tmp_path, main)
    assert "A cut can lose 9 rows of /log" in leanfs("simulate", folder, "--max-lost", "9")
    assert "more than --max-lost" in leanfs("simulate", folder, "--max-lost", "8", status=1)


@pytest.mark.thorough
def test_records_with_no_newline_are_counted_in_bytes(tmp_path):
    folder = project(
        tmp_path, "log = open('/sd/log', 'a')\nwhile 1: log.write('12;'); time.sleep(7)"
    )
    said = leanfs("simulate", folder, "--max-lost-bytes", "27")
    assert "27 bytes, from /log" in said and "No cut lost" not in said
    assert "more than" in leanfs("simulate", folder, "--max-lost-bytes", "26", status=1)
    assert "use --max-lost-bytes" in leanfs("simulate", folder, "--max-lost", "5", status=1)


@pytest.mark.thorough
def test_a_sweep_that_logged_nothing_says_so(lean_board, tmp_path):
    folder = project(tmp_path, "os.mkdir('/sd/%d' % len(os.listdir('/sd')))")
    with pytest.warns(UserWarning, match="wrote nothing to any file"):
        assert lean_board.sweep(folder).bytes_tried == 0
    said = leanfs("simulate", folder, "--max-lost", "0", status=1)
    assert said.startswith("Nothing was tried") and "passed" not in said


@pytest.mark.parametrize(
    ("mode", "ending", "advice", "misfit"),
    [("w", "log.flush()", 'with "a"', "flush more"), ("a", "pass", "flush more", 'with "a"')],
)
@pytest.mark.thorough
def test_the_advice_fits_the_cause_of_the_loss(tmp_path, mode, ending, advice, misfit):
    main = f"log = open('/sd/log', '{mode}')\nwhile 1: log.write('1\\n'); {ending}; time.sleep(25)"
    said = leanfs("simulate", project(tmp_path, main))
    assert advice in said and misfit not in said


def test_a_log_in_the_flash_is_pointed_out(lean_board, tmp_path):
    with pytest.raises(ScriptError, match="only to the board's flash: a log must lie under /sd"):
        lean_board.sweep(project(tmp_path, "with open('log', 'a') as log: log.write('1')"))
