"""The installed `leanfs` command, as a subprocess."""

import json
import os
import pty
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.cli import leanfs as group
from lean_tools.host.device import HostDevice
from support import judge, surgery, workloads
from support.neighbours import lean_0_2, save

LEANFS = Path(sys.executable).with_name("leanfs")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def leanfs(*args, status=0, **env):
    done = subprocess.run(
        [LEANFS, *args], capture_output=True, stdin=subprocess.DEVNULL, env=os.environ | env
    )
    assert done.returncode == status and b"Traceback" not in done.stderr, done
    return (done.stdout + done.stderr).decode(errors="surrogateescape")


def report(*args, **options):
    return json.loads(leanfs(*args, "--json", **options))


def sound(path):
    with ImageDevice(path, readonly=True) as device:
        return judge.assert_plain_lean(device)


@pytest.fixture
def tree():
    Path("tree/logs/deep").mkdir(parents=True)
    Path("tree/logs/a.csv").write_text("1,2\n")
    Path("tree/logs/b.csv").write_text("3,4\n")
    Path("tree/logs/deep/ünï.bin").write_bytes(workloads.blob(200_000, b"u"))
    os.utime("tree/logs/a.csv", (5, 1_500_000_000))
    os.symlink("logs/a.csv", "tree/latest")
    os.link("tree/logs/b.csv", "tree/twin")


def test_every_help_has_an_example():
    for name in group.commands:
        assert f"leanfs {name}" in group.commands[name].epilog
    assert "Example" in leanfs("get", "--help") and "mkfs" in leanfs("--help")


@pytest.mark.parametrize("kind", ["lean", "ext2"])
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


def test_reproducible(tree):
    for name in ("1.img", "2.img"):
        leanfs("mkfs", name, "--size", "2M", "--from", "tree", SOURCE_DATE_EPOCH="1600000000")
        os.utime("tree/twin")
    assert Path("1.img").read_bytes() == Path("2.img").read_bytes()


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
        ("the image itself", 1, ("put", "c.img", "c.img", "/")),
    ):
        said = leanfs(*args, status=status)
        assert words in said and said.count("\n") == 1, said
    with HostDevice("c.img", writable=True):
        assert "in use" in leanfs("mkdir", "c.img", "/d", status=1)
    assert Path("c.img").read_bytes() == before and not Path("new.img").exists()


def test_patterns_are_the_shells(tree):
    Path("tree/logs/.old.csv").write_text("0,0\n")
    os.symlink("logs", "tree/link")
    leanfs("mkfs", "c.img", "--size", "2M", "--from", "tree")
    assert leanfs("cat", "c.img", "/logs/*.csv") == "1,2\n3,4\n"
    assert leanfs("ls", "c.img", "/link/") == "a.csv\nb.csv\ndeep\n"
    assert ".old.csv" in leanfs("ls", "-a", "c.img", "/logs")
    assert "one name" in leanfs("mv", "c.img", "/logs/*.csv", "/new", status=1)
    leanfs("mv", "c.img", "/logs/*.csv", "/")
    leanfs("rm", "-r", "c.img", "/*/")
    assert sorted(sound("c.img").files) == ["/a.csv", "/b.csv", "/latest", "/twin"]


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


def test_odd_streams():
    leanfs("mkfs", "c.img", "--size", "1M")
    assert "# full" in leanfs("info", "--map", "c.img", PYTHONIOENCODING="cp1252")
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run([LEANFS, "fsck", "c.img"], stdout=writer).returncode == 8
    for words in ("ls c.img >&-", "mkfs c.img <&-"):
        done = subprocess.run(f"{LEANFS} {words}", shell=True, capture_output=True)
        assert done.returncode == 1 and done.stderr.count(b"\n") == 1


def test_a_refused_resize_leaves_the_image_alone():
    leanfs("mkfs", "c.img", "--size", "2M", "--type", "ext2")
    assert "resize2fs" in leanfs("resize", "c.img", "--size", "8M", status=1)
    assert os.path.getsize("c.img") == 2 << 20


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


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for lsblk")
def test_devices():
    leanfs("mkfs", "c.img", "--size", "64M")
    drive = {"path": "c.img", "size": 64 << 20, "model": "Reader ", "rm": True, "hotplug": False}
    listing = json.dumps({"blockdevices": [drive, drive | {"rm": False}]})
    Path("lsblk").write_text(f"#!/bin/sh\necho '{listing}'\n")
    os.chmod("lsblk", 0o755)
    said = leanfs("devices", PATH=os.getcwd())
    assert said == "c.img  64.0 MiB  Reader: an MBR with LEAN in partition 1\n"


def test_a_mounted_device_is_recognised(monkeypatch):
    from types import SimpleNamespace

    from lean_tools.host import device as hostdevice

    table = [SimpleNamespace(device=f"/fake/{d}", mountpoint="/m") for d in ("sdb1", "mmcblk1p2")]
    monkeypatch.setattr(hostdevice.psutil, "disk_partitions", lambda all: table)
    names = ("sdb", "sdb1", "sdb2", "sd", "mmcblk1", "mmcblk11")
    assert [n for n in names if hostdevice.mount_point("/fake/" + n)] == ["sdb", "sdb1", "mmcblk1"]


def test_demo():
    assert "All 200 flushed rows are there" in leanfs("demo")
    assert len(Path("lean-demo/log.csv").read_text().splitlines()) == 200


@pytest.mark.skipif(
    not (shutil.which("fusermount3") and os.access("/dev/fuse", os.W_OK)),
    reason="FUSE needs fuse3 and access to /dev/fuse",
)
@pytest.mark.parametrize("kind", ["lean", "ext2"])
def test_fuse(kind, tree):
    leanfs("mkfs", "c.img", "--size", "32M", "--type", kind)
    os.mkdir("mnt")

    def while_mounted(script, *options):
        server = subprocess.Popen(
            [LEANFS, "mount", *options, "c.img", "mnt"], stderr=subprocess.PIPE
        )
        try:
            while not os.path.ismount("mnt"):
                if server.poll() is not None:
                    said = server.stderr.read().decode()
                    assert "FUSE could not mount" in said, said
                    pytest.skip(said)
                time.sleep(0.05)
            subprocess.run(["bash", "-ec", script], check=True)
        finally:
            subprocess.run(["fusermount3", "-uq", "mnt"])
        assert (server.communicate(timeout=30)[1], server.returncode) == (b"", 0)

    attribute = f"{sys.executable} -c \"import os; os.setxattr('twin', 'user.a', b'1')\""
    while_mounted(
        f"""cp -a tree mnt/copy; tar c tree | tar x -C mnt; cd mnt/copy
        {attribute if kind == "lean" else ""}
        touch -a logs/a.csv; touch logs/b.csv; test logs/b.csv -nt logs/a.csv
        git init -q; git add .; git -c user.name=t -c user.email=t@example.com commit -qm one
        git fsck --no-progress; test -z "$(git status --porcelain)"
        diff -r -x .git . ../../tree; diff -r ../tree ../../tree"""
    )
    while_mounted(
        "test $(stat -c %Y mnt/copy/logs/a.csv) = 1500000000; ! touch mnt/x", "--read-only"
    )
    if kind == "lean":
        assert sound("c.img").files["/copy/logs/b.csv"].xattrs == {"user.a": b"1"}
