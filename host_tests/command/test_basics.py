"""The everyday commands, their messages and their exit statuses."""

import cProfile
import os
import subprocess
from pathlib import Path

import pytest

from lean_ports.image import ImageDevice
from lean_tools.cli import leanfs as group
from lean_tools.host.volumes import open_device
from support import judge, surgery
from support.command import LEANFS, leanfs, report, sound
from support.neighbours import save


def test_every_help_has_an_example():
    for name in group.commands:
        assert f"leanfs {name}" in group.commands[name].epilog
    assert "Example" in leanfs("get", "--help") and "mkfs" in leanfs("--help")


def test_looking_and_editing(tree):
    leanfs("mkfs", "c.img", "--size", "2M", "--from", "tree")
    leanfs("mkdir", "-p", "c.img", "/x/y")
    leanfs("mv", "c.img", "/logs/a.csv", "/x/y")
    leanfs("ln", "-s", "c.img", "y/a.csv", "/x/s")
    leanfs("xattr", "c.img", "/x/s", "user.unit", "°C")
    leanfs("rm", "--keep", "c.img", "/twin")
    assert [file["path"] for file in report("undelete", "c.img")] == ["/twin"]
    leanfs("undelete", "c.img", "/twin")
    assert "Directory not empty" in leanfs("rm", "c.img", "/logs", status=1)
    leanfs("rm", "-r", "c.img", "/logs")
    assert leanfs("ls", "c.img") == "latest\ntwin\nx\n"
    assert "2017-07-14 02:40:00 a.csv" in leanfs("ls", "-l", "c.img", "/x/y")
    assert "        └── a.csv" in leanfs("tree", "c.img")
    assert report("stat", "c.img", "/x/y/a.csv")["xattrs"] == ["user.unit"]
    assert "█" in leanfs("info", "--map", "c.img")
    assert sound("c.img").files["/x/y/a.csv"].xattrs == {"user.unit": "°C".encode()}


def test_errors_are_one_line_and_change_nothing():
    leanfs("mkfs", "c.img", "--size", "1M")
    Path("junk").write_text("not an image" * 999)
    before = Path("c.img").read_bytes()
    for words, status, args in (
        ("holds LEAN: use --force", 1, ("mkfs", "c.img")),
        ("63 bytes", 1, ("mkfs", "-f", "c.img", "--size", "64K", "--label", "x" * 99)),
        ("power of two", 1, ("mkfs", "new.img", "--size", "1M", "--block-size", "300")),
        ("not a size", 2, ("mkfs", "new.img", "--size", "big")),
        ("larger than any card", 2, ("mkfs", "new.img", "--size", "99999999T")),
        ("/x/y: its directory does not exist", 1, ("put", "c.img", "junk", "/x/y")),
        ("/none: no such file", 1, ("cat", "c.img", "/none")),
        ("reads: found unknown data", 1, ("ls", "junk")),
        ("found unknown data", 8, ("fsck", "junk")),
        ("No such file", 1, ("ls", "none.img")),
        ("Missing argument DEST: say where /log.csv goes", 2, ("get", "c.img", "/log.csv")),
        ("Missing argument PATH: say where junk goes", 2, ("put", "c.img", "junk")),
        ("did you mean 32M?", 1, ("mkfs", "new.img", "--size", "32")),
        ("is a directory, not an image", 1, ("ls", ".")),
        ("the image itself", 1, ("put", "c.img", "c.img", "/")),
    ):
        said = leanfs(*args, status=status)
        assert words in said and said.count("\n") == 1, said
    with open_device("c.img", writable=True):
        assert "in use" in leanfs("mkdir", "c.img", "/d", status=1)
    assert Path("c.img").read_bytes() == before and not Path("new.img").exists()


def test_odd_streams():
    leanfs("mkfs", "c.img", "--size", "1M")
    assert "# full" in leanfs("info", "--map", "c.img", PYTHONIOENCODING="cp1252")
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run([LEANFS, "fsck", "c.img"], stdout=writer).returncode == 8
    for words in ("ls c.img >&-", "mkfs c.img <&-"):
        done = subprocess.run(f"{LEANFS} {words}", shell=True, capture_output=True)
        assert done.returncode == 1 and done.stderr.count(b"\n") == 1


def test_a_card_pulled_from_a_running_logger():
    leanfs("mkfs", "c.img", "--size", "1M")
    with ImageDevice("c.img") as device:
        file = judge.mounted(device).open("/log", "a")
        file.write("flushed")
        file.flush()
    before = Path("c.img").read_bytes()
    assert leanfs("cat", "c.img", "/log") == "flushed" and "clean" in leanfs("fsck", "c.img")
    assert report("info", "c.img")["journal"] == "pending"
    assert Path("c.img").read_bytes() == before


def test_fsck_exit_codes():
    patient = surgery.populated()
    patient.destroy(patient.number("/d"))
    save(patient.card, "c.img")
    assert "/d" in [finding["path"] for finding in report("fsck", "c.img", status=4)]
    assert "lost+found" in leanfs("fsck", "--repair", "c.img", status=1)
    leanfs("fsck", "c.img")


def test_demo():
    assert "All 200 flushed rows are there" in leanfs("demo")
    assert len(Path("lean-demo/log.csv").read_text().splitlines()) == 200


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [("mfusepy", ("mount", "c.img", "."), "fuse"), ("mpremote", ("ls", "board:none"), "deploy")],
)
def test_a_missing_extra_comes_with_its_pip_command(module, words, extra):
    Path(f"{module}.py").write_text("raise ModuleNotFoundError")
    assert f'-m pip install "lean-mpy[{extra}]"' in leanfs(*words, status=1, PYTHONPATH=".")


@pytest.mark.thorough
def test_work_in_one_directory_grows_in_step_with_its_files():
    """Counted in Python calls, which do not depend on how busy the machine is."""

    def calls(*words):
        profile = cProfile.Profile()
        profile.runcall(group.main, words, standalone_mode=False)
        return sum(entry.callcount for entry in profile.getstats())

    costs = []
    for count in (150, 600):
        os.mkdir(folder := f"{count}")
        for number in range(count):
            Path(folder, f"{number:06}-2026-01-01.csv").touch()
        image = f"{count}.img"
        costs.append(
            (calls("mkfs", image, "--size", "8M", "--from", folder), calls("ls", "-l", image))
        )
    assert all(large < 4.5 * small for small, large in zip(*costs))
