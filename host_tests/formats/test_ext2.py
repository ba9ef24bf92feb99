"""ext2, with e2fsprogs as the judge."""

import os
import subprocess

import pytest

from lean_mpy.ext2 import Ext2Vfs
from lean_ports.image import ImageDevice
from lean_tools.sim import MemoryDevice
from lean_tools.sim.faults import Noise
from support import sweep, workloads
from support.judge import SOAK
from support.model import Driver, breach, view
from support.neighbours import assert_e2fsck_content, e2fsck, load, needs_e2fsprogs, save

pytestmark = needs_e2fsprogs


def mke2fs(path, *options, size="16M"):
    subprocess.run(["mke2fs", "-qF", *options, path, size], check=True, capture_output=True)
    return path


def files_of(fs):
    seen = view(fs, extras=False)
    del seen["/lost+found"]
    return seen


@pytest.mark.parametrize(
    "options",
    ["", "-r 0", "-b 2048 -I 128", "-b 4096 -I 1024", "-O ^filetype,^sparse_super,^resize_inode"],
)
def test_reads_and_changes_what_mke2fs_made(options, tmp_path):
    tree = tmp_path / "tree"
    (tree / "many").mkdir(parents=True)
    for i in range(300):
        (tree / "many" / f"a-fairly-long-name-{i}").write_text(str(i))
    (tree / "big").write_bytes(workloads.blob(400_000, b"b"))
    with open(tree / "holes", "wb") as file:
        file.seek(70 << 20)
        file.write(b"far")
    os.link(tree / "big", tree / "twin")
    os.symlink("big", tree / "short")
    os.symlink("x" * 200, tree / "long")
    os.mkfifo(tree / "pipe")
    image = mke2fs(tmp_path / "e.img", "-t", "ext2", "-d", tree, *options.split())
    assert e2fsck(image, "-fyD")[0] in (0, 1)  # Gives /many a hash index.
    attributes = {} if options == "-r 0" else {"user.a": b"small", "user.b": b"v" * 700}
    for name, value in attributes.items():
        command = f"ea_set big {name} {value.decode()}"
        subprocess.run(["debugfs", "-wR", command, image], check=True, capture_output=True)
    with ImageDevice(image) as device:
        fs = Ext2Vfs(device)
        assert fs.open("/short", "rb").read() == workloads.blob(400_000, b"b")
        assert (fs.readlink("/long"), fs.stat("/twin")[3]) == ("x" * 200, 2)
        assert {name: fs.getxattr("/big", name) for name in fs.listxattr("/big")} == attributes
        assert len(list(fs.ilistdir("/many"))) == 300
        with fs.open("/holes", "r+b") as file:
            file.seek((70 << 20) - 5000)
            assert file.read() == bytes(5000) + b"far"
            file.seek(40 << 20)
            file.write(b"middle")
            file.truncate((40 << 20) + 3)
        fs.remove("/many/a-fairly-long-name-7")
        fs.umount()
        assert_e2fsck_content(image)
        fs.rename("/many/a-fairly-long-name-8", "/many/renamed")
        fs.mkdir("/d")
        fs.rename("/many", "/d/many")
        for path in ("/big", "/twin", "/long", "/short", "/pipe"):
            fs.remove(path)
        fs.umount()
    assert_e2fsck_content(image)
    cat = subprocess.run(["debugfs", "-R", "cat d/many/renamed", image], capture_output=True)
    assert cat.stdout == b"8"


@pytest.mark.parametrize(
    ("size", "block_size"), [(64 << 10, 1024), (25 << 20, 1024), (9 << 20, 2048), (1 << 30, None)]
)
def test_mkfs_and_a_file_over_four_gigabytes(size, block_size, tmp_path):
    with ImageDevice(tmp_path / "e.img", size) as device:
        Ext2Vfs.mkfs(device, label="LOG", block_size=block_size, partition=False)
        assert_e2fsck_content(tmp_path / "e.img")
        fs = Ext2Vfs(device)
        with fs.open("/f", "w+b") as file:
            file.seek(5 << 30)
            file.write(b"triple")
        fs.utime("/f", (0, 4_000_000_000))
        fs.umount()
        assert (fs.stat("/f")[6], fs.stat("/f")[8], fs.getlabel()) == (
            (5 << 30) + 6,
            4 * 10**9,
            "LOG",
        )
    assert_e2fsck_content(tmp_path / "e.img")


def test_unknown_features_are_named(tmp_path):
    with pytest.raises(OSError, match="ext4.*extent"):
        Ext2Vfs(load(mke2fs(tmp_path / "4.img", "-t", "ext4"))).mount(False, True)
    fs = Ext2Vfs(load(mke2fs(tmp_path / "r.img", "-t", "ext2", "-O", "huge_file")))
    assert [entry[0] for entry in fs.ilistdir("/")] == ["lost+found"]
    with pytest.raises(OSError, match="read-only because of huge_file"):
        fs.mkdir("/d")


@pytest.mark.parametrize("seed", range(100 if SOAK else 12))
def test_against_the_model(seed, tmp_path):
    device = MemoryDevice(2 << 20)
    Ext2Vfs.mkfs(device, block_size=1024 << seed % 3)
    driver = Driver(lambda: Ext2Vfs(device), transactional=False)
    for op in workloads.portable_ops(seed, 500, ("link", "symlink", "chmod")):
        driver.run(op)
    assert breach(files_of(driver.fs), driver.model.promise()) is None
    driver.fs.umount()
    assert_e2fsck_content(save(device, tmp_path / "e.img"))


def test_e2fsck_p_repairs_any_cut(tmp_path):
    """Whole sectors only: with no journal, a torn one is beyond repair."""
    card = sweep.Card(256 << 10, fill=b"\0")
    Ext2Vfs.mkfs(card)
    work = workloads.common()[: None if SOAK else 42] + workloads.put("/big", bytes(15000))
    work += [
        ("symlink", "t" * 99, "/s"),
        ("link", "/big", "/l"),
        ("remove", "/big"),
        ("remove", "/l"),
    ]
    start, log, allowed = sweep.record(card, Ext2Vfs, [], work, transactional=False)
    cuts = 0
    for index, _, cut in sweep.cut_cards(start, log, ("clean", "subset"), Noise(1)):
        if SOAK or index % 2:
            op, states = allowed[index]
            unchecked = Ext2Vfs(cut.copy())
            unchecked.open("/config", "a").close()
            status, report = e2fsck(save(cut, tmp_path / "e.img"), "-p")
            assert status in (0, 1), (op, report)
            seen = files_of(Ext2Vfs(load(tmp_path / "e.img")))
            for path, (_, _, _, data, floor, _, _, optional) in states[0].items():
                if path in states[-1] and not optional and op[0] != "rename":
                    assert seen[path][3][:floor] == data[:floor], (op, path)
            assert "/config" in seen or "/config" not in states[0]
            cuts += 1
    assert cuts > 100
