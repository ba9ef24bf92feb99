"""mkfs, convert and resize."""

import os
import pty
import shutil
import subprocess
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.host.signatures import is_blank
from lean_tools.host.volumes import open_device
from support.command import LEANFS, leanfs, report, sound
from support.neighbours import lean_0_2, save


def test_reproducible(tree):
    for name in ("1.img", "2.img"):
        leanfs("mkfs", name, "--size", "2M", "--from", "tree", SOURCE_DATE_EPOCH="1600000000")
        os.utime("tree/twin")
    assert Path("1.img").read_bytes() == Path("2.img").read_bytes()


@pytest.mark.parametrize("table", ["mbr", "gpt"])
def test_a_lost_partition_table_is_not_a_blank_card(table, tree):
    leanfs("mkfs", "c.img", "--size", "64M", "--table", table, "--from", "tree")
    with ImageDevice("c.img") as device:
        device.writeblocks(0, bytes(512))
        with pytest.raises(OSError, match="lost partition table"):
            LeanVfs(device).mount(False, True)
    assert "lost partition table" in leanfs("mkfs", "c.img", status=1)
    assert "sector 8192" in leanfs("fsck", "c.img", status=4)
    leanfs("fsck", "--repair", "c.img", status=1)
    assert "clean" in leanfs("fsck", "c.img") and leanfs("cat", "c.img", "/twin") == "3,4\n"


def test_a_refused_resize_leaves_the_image_alone():
    leanfs("mkfs", "c.img", "--size", "2M", "--type", "ext2")
    assert "resize2fs" in leanfs("resize", "c.img", "--size", "8M", status=1)
    assert os.path.getsize("c.img") == 2 << 20


def test_a_terminal_is_asked_and_shown_progress():
    leanfs("mkfs", "c.img", "--size", "1G", "--label", "OLD")
    for answer, label in ((b"n\n", "OLD\n"), (b"y\n", "\n")):
        ours, theirs = pty.openpty()
        os.write(ours, answer)
        env = os.environ | {"TERM": "xterm"}
        subprocess.run(
            [LEANFS, "mkfs", "c.img"], stdin=theirs, stdout=theirs, stderr=theirs, env=env
        )
        shown = os.read(ours, 99999)
        assert b"Destroy it?" in shown and leanfs("label", "c.img") == label
    assert b"Formatting" in shown


@pytest.mark.parametrize(("table", "size"), [("none", "1M"), ("mbr", "5M"), ("gpt", "3M")])
def test_resize(table, size, tree):
    leanfs("mkfs", "c.img", "--size", size, "--table", table, "--from", "tree")
    os.truncate("c.img", 41 << 20)
    leanfs("resize", "c.img")
    Path("big").write_bytes(bytes(35 << 20))
    leanfs("put", "c.img", "big", "/")
    assert "clean" in leanfs("fsck", "c.img") and leanfs("cat", "c.img", "/twin") == "3,4\n"
    if table != "gpt":
        sound("c.img")
    if table != "none" and shutil.which("sfdisk"):
        verdict = subprocess.run(["sfdisk", "-V", "c.img"], capture_output=True, text=True)
        assert "No errors" in verdict.stdout and not verdict.stderr


@pytest.mark.skipif(not shutil.which("sfdisk"), reason="sfdisk is missing")
@pytest.mark.parametrize("table", ["dos", "gpt"])
@pytest.mark.thorough_after_first
def test_one_partition_beside_another(table):
    Path("c.img").write_bytes(b"\x77" * (8 << 20))
    script = f"label: {table}\n,2M\n,\n"
    subprocess.run(["sfdisk", "-q", "c.img"], input=script, text=True, check=True)
    first = Path("c.img").read_bytes()[1 << 20 : 3 << 20]
    leanfs("mkfs", "c.img", "--partition", "2")
    assert report("info", "c.img")["offset"] == 3 << 20
    assert Path("c.img").read_bytes()[1 << 20 : 3 << 20] == first
    listed = subprocess.run(["sfdisk", "-d", "c.img"], capture_output=True, text=True)
    assert not listed.stderr
    assert "type=ea" in listed.stdout or "BB5A91B0-977E-11DB-B606-0800200C9A66" in listed.stdout


def test_convert(tree):
    os.remove("tree/latest")
    leanfs("mkfs", "lany.img", "--size", "2M", "--type", "lany", "--from", "tree")
    old, content = lean_0_2()
    save(old, "old.img")
    for source, path, data in (
        ("lany.img", "/twin", b"3,4\n"),
        ("old.img", "/scattered.bin", content),
    ):
        before = Path(source).read_bytes()
        leanfs("convert", "-f", source, "new.img")
        assert sound("new.img").files[path].data == data and Path(source).read_bytes() == before
    assert "hidden" not in leanfs("ls", "new.img") and "hidden" in leanfs("ls", "-a", "new.img")


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_one_byte_anywhere_is_not_blank(fill):
    size = (3 << 20) + 100
    for offset in (None, 0, 2048, 32768, (2 << 20) + 7, size - 1):
        with open("c.img", "wb") as file:
            file.truncate(size)
            file.write(fill * size if any(fill) else b"")
            if offset is not None:
                file.seek(offset)
                file.write(b"x")
        with open_device("c.img") as device:
            assert is_blank(device, range(size), lambda *_: None) == (offset is None)


def test_mkfs_asks_about_data_far_into_an_image():
    ImageDevice("c.img", 32 << 30).close()
    for offset, data, words in ((20 << 30, b"x", "unknown data"), (0x8001, b"CD001", "ISO 9660")):
        with open("c.img", "r+b") as file:
            file.seek(offset)
            file.write(data)
        before = os.stat("c.img").st_mtime_ns
        assert f"holds {words}: use --force" in leanfs("mkfs", "c.img", status=1)
        assert os.stat("c.img").st_mtime_ns == before


@pytest.mark.skipif(not shutil.which("sfdisk"), reason="sfdisk is missing")
def test_logical_partitions(tree):
    def table():
        return subprocess.run(["sfdisk", "-d", "c.img"], capture_output=True, text=True).stdout

    ImageDevice("c.img", 32 << 20).close()
    script = "label: dos\n,4M,c\n,,5\n,4M,83\n,,83\n"
    subprocess.run(["sfdisk", "-q", "c.img"], input=script, text=True, check=True)
    before = table()
    assert "extended" in leanfs("mkfs", "-f", "c.img", "--partition", "2", status=1)
    leanfs("mkfs", "c.img", "--partition", "5", "--type", "ext2")
    leanfs("mkfs", "c.img", "--partition", "6", "--from", "tree")
    assert table() == "type=ea".join(before.rsplit("type=83", 1))
    assert leanfs("cat", "c.img", "/twin") == "3,4\n" and "clean" in leanfs("fsck", "c.img")
    assert report("info", "c.img", "--partition", "5")["format"] == "ext2"
    assert "ext2 in partition 5, LEAN in partition 6" in leanfs("mkfs", "c.img", status=1)


@pytest.mark.skipif(not shutil.which("sfdisk"), reason="sfdisk is missing")
@pytest.mark.thorough
def test_a_logical_partition_is_left_to_a_partition_editor(tree):
    def sfdisk(script, *options):
        subprocess.run(["sfdisk", "-q", *options, "c.img"], input=script, text=True, check=True)

    ImageDevice("c.img", 8 << 20).close()
    sfdisk("label: dos\n,,5\n,,83\n")
    leanfs("mkfs", "c.img", "--partition", "5", "--from", "tree")
    before = Path("c.img").read_bytes()
    assert "partition editor" in leanfs("resize", "c.img", "--size", "16M", status=1)
    assert Path("c.img").read_bytes() == before
    os.truncate("c.img", 16 << 20)
    assert "partition editor" in leanfs("resize", "c.img")
    for number in "15":
        sfdisk(",+\n", "-N", number)
    assert "6.0 MiB -> 14.0 MiB" in leanfs("resize", "c.img")
    assert "clean" in leanfs("fsck", "c.img") and leanfs("cat", "c.img", "/twin") == "3,4\n"
