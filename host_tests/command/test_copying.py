"""Copying to and from a card."""

import os
import subprocess
from pathlib import Path

import pytest

from lean_ports.image import ImageDevice
from support import judge, surgery
from support.command import LEANFS, leanfs, report, sound
from support.neighbours import save


@pytest.mark.parametrize("kind", ["lean", "ext2"])
@pytest.mark.thorough_after_first
def test_a_tree_goes_in_and_comes_out(kind, tree):
    leanfs("mkfs", "c.img", "--size", "32G", "--type", kind, "--label", "LOG", "--from", "tree")
    assert os.stat("c.img").st_blocks * 512 < 8 << 20
    assert report("info", "c.img")["offset"] == 4 << 20 and leanfs("label", "c.img") == "LOG\n"
    leanfs("get", "c.img", "/", "out")
    assert subprocess.run(["diff", "-r", "-x", "lost+found", "tree", "out"]).returncode == 0
    assert os.stat("out/logs/a.csv").st_mtime == 1_500_000_000
    assert os.readlink("out/latest") == "logs/a.csv" and os.stat("out/twin").st_nlink == 2
    assert leanfs("cat", "c.img", "/logs/*.csv") == "1,2\n3,4\n"
    before = {name: os.stat("out/" + name).st_ino for name in ("logs/a.csv", "twin")}
    Path("a.csv").write_text("5,6\n")
    leanfs("put", "c.img", "a.c*", "/logs")
    leanfs("get", "--update", "c.img", "/", "out")
    assert Path("out/logs/a.csv").read_text() == "5,6\n"
    assert os.stat("out/twin").st_ino == before["twin"]


def test_what_can_be_copied_is(tree):
    leanfs("mkfs", "small.img", "--size", "128K")
    said = leanfs("put", "-v", "small.img", "tree/logs/deep/*", "tree/twin", "/", status=1)
    assert said.startswith("/twin\n") and "ünï.bin: not copied: No space" in said
    leanfs("mkfs", "c.img", "--size", "2M", "--from", "tree")
    number = report("stat", "c.img", "/logs/a.csv")["inode"]
    with ImageDevice("c.img") as device:
        device.writeblocks(number, bytes(512))
    assert "a.csv: not copied: damaged" in leanfs("get", "c.img", "/logs/*.csv", "out", status=1)
    assert os.listdir("out") == ["b.csv"]
    assert leanfs("cat", "c.img", "/logs/*.csv", status=1).startswith("3,4\n")


def test_get_follows_a_named_link_and_spares_special_files(tree):
    os.chmod("tree/twin", 0o444)
    leanfs("mkfs", "c.img", "--size", "2M", "--from", "tree")
    os.mkfifo("pipe")
    os.symlink("pipe", "to-pipe")
    os.symlink("file", "to-file")
    for name in ("pipe", "to-pipe"):
        assert "in the way" in leanfs("get", "c.img", "/twin", name, status=1)
        assert Path(name).is_fifo()
    leanfs("get", "c.img", "/twin", "to-file")
    assert Path("file").read_text() == "3,4\n" and os.stat("file").st_mode & 0o777 == 0o444


def test_names_from_a_card_are_untrusted():
    patient = surgery.populated()
    fs = judge.mounted(patient.card)
    fs.symlink("../outside", "/escape1")
    for name in ("/escape2", "/e/up"):
        fs.mkdir(name)
    for name in ("/escape2/evil", "/..-evil", "/bell\x1b[2J", "/same1", "/same2"):
        fs.open(name, "w").write("evil")
    fs.umount()
    for old, new in ((b"escape2", b"escape1"), (b"..-evil", b"../evil"), (b"same2", b"same1")):
        patient.card.sectors = {n: s.replace(old, new) for n, s in patient.card.sectors.items()}
    save(patient.card, "c.img")
    os.makedirs("out")
    os.makedirs("outside")
    os.symlink("../outside", "out/d")
    os.symlink("../outside/a", "out/a")
    said = leanfs("get", "c.img", "/", "out", status=1)
    assert os.listdir("outside") == [] and sorted(os.listdir()) == ["c.img", "out", "outside"]
    assert all(f"{name}: not copied" in said for name in ("../evil", "/same1", "/escape1", "/d"))
    assert Path("out/a").read_bytes() == patient.was.files["/a"].data
    assert "bell\\x1b[2J" in leanfs("ls", "c.img")


def test_put_takes_streams_as_data():
    leanfs("mkfs", "c.img", "--size", "1M")
    Path("file").write_text("redirected")
    script = f"""
    echo old | {LEANFS} put c.img - /dash
    echo dash | {LEANFS} put --update c.img - /dash
    {LEANFS} put c.img /dev/stdin /stdin < file
    {LEANFS} put c.img <(seq 20000) /substituted
    mkfifo named; echo named > named & {LEANFS} put c.img named /
    """
    subprocess.run(["bash", "-ec", script], check=True)
    assert {path: file.data for path, file in sound("c.img").files.items()} == {
        "/dash": b"dash\n",
        "/stdin": b"redirected",
        "/substituted": "".join(f"{n}\n" for n in range(1, 20001)).encode(),
        "/named": b"named\n",
    }
    assert "- has no name" in leanfs("put", "c.img", "-", "/", status=1)


def test_a_copy_ends_with_a_summary_and_warns_of_dead_links(tree):
    os.symlink(Path("tree/twin").resolve(), "tree/absolute")
    leanfs("mkfs", "c.img", "--size", "2M")
    warning, summary = leanfs("put", "-r", "c.img", "tree/", "/").splitlines()
    assert "/absolute -> " in warning and "leads nowhere on the card" in warning
    assert summary.startswith("Copied 6 files (195.3 KiB) in ")
    leanfs("get", "-r", "c.img", "/logs", "out", "--update")
    os.remove("out/logs/a.csv")
    summary = leanfs("get", "c.img", "/logs", "out", "--update")
    assert summary.startswith("Copied 1 file (4 B) in ") and summary.endswith(", 2 unchanged.\n")


def test_get_leaves_standard_output_to_cat(tree):
    leanfs("mkfs", "c.img", "--size", "1M", "--from", "tree")
    for stream in ("/dev/stdout", "/dev/stderr", "/dev/fd/1"):
        assert "`leanfs cat`" in leanfs("get", "c.img", "/twin", stream, status=1, feed=b"")
    assert "`leanfs cat`" in leanfs("get", "c.img", "/twin", "-")
    assert Path("-").read_text() == "3,4\n"
    for mode, path, status in (("w", "/twin", 0), ("a", "/logs/a.csv", 1)):
        with open("out", mode) as out:
            done = subprocess.run([LEANFS, "get", "c.img", path, "/dev/stdout"], stdout=out)
        assert (done.returncode, Path("out").read_text()) == (status, "3,4\n")


@pytest.mark.parametrize(
    ("zone", "shown"),
    [("UTC", "02:40"), ("local", "11:40"), ("-03:30", "23:10"), ("Europe/Paris", "04:40")],
)
@pytest.mark.thorough_after_first
def test_a_board_on_local_time(zone, shown, tree, monkeypatch):
    monkeypatch.setenv("TZ", "JST-9")
    leanfs("mkfs", "c.img", "--size", "1M")
    leanfs("put", f"--zone={zone}", "c.img", "tree/logs/a.csv", "/")
    assert shown in leanfs("ls", "-l", "c.img")
    leanfs("get", f"--zone={zone}", "c.img", "/a.csv", ".")
    assert os.stat("a.csv").st_mtime == 1_500_000_000


def test_an_update_keeps_a_log_that_the_cards_does_not_continue():
    leanfs("mkfs", "c.img", "--size", "1M")
    for text in ("first trip\n", "first trip\nand more\n", "second\n", "third trip\n"):
        Path("a.csv").write_text(text)
        leanfs("put", "c.img", "a.csv", "/")
        leanfs("get", "--update", "c.img", "/", "out")
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {
        "a.kept-1.csv": "first trip\nand more\n",
        "a.kept-2.csv": "second\n",
        "a.csv": "third trip\n",
    }


def test_writing_under_the_boards_mount_point_gets_a_warning():
    leanfs("mkfs", "c.img", "--size", "8M")
    Path("a.csv").write_text("1")
    assert "/sd/sd" not in leanfs("put", "c.img", "a.csv", "/sdcard.csv")
    assert "/sd/sd" in leanfs("ring", "c.img", "/sd/ring", "--files", "2", "--file-size", "1K")
    assert "/sd/sd" in leanfs("put", "c.img", "a.csv", "/sd/")
