"""Images as people keep them: compressed, cut short, or from cards with large sectors."""

import bz2
import gzip
import io
import lzma
import os
import random
import tarfile
import zipfile
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.host.copier import Copier
from lean_tools.host.trees import CardTree, HostTree
from lean_tools.host.volumes import open_device, opened
from lean_tools.problems import Problem
from support.command import leanfs, report

DATA = random.Random(1).randbytes(400_000)


def make_image(size=2 << 20, sector_size=512, **options):
    with ImageDevice("c.img", size, sector_size=sector_size) as device:
        LeanVfs.mkfs(device, **options)
        fs = LeanVfs(device)
        fs.open("/a.csv", "w").write("1,2\n")
        fs.open("/b.bin", "wb").write(DATA)
        fs.umount()
    return Path("c.img").read_bytes()


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "gzip in two parts": lambda data: gzip.compress(data[:99999]) + gzip.compress(data[99999:]),
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": bz2.compress,
    "zip": lambda data: zipped(README=b"hello", card=data),
}


@pytest.mark.parametrize("kind", PACKERS)
def test_a_compressed_image_is_read_but_never_written(kind):
    packed = PACKERS[kind](make_image())
    Path("backup").write_bytes(packed)
    with opened("backup", None) as fs:
        assert fs.open("/b.bin", "rb").read() == DATA
    with pytest.raises(Problem, match="read-only: unpack it"), opened("backup", None, True):
        pass
    middle = len(packed) // 2
    Path("spoiled").write_bytes(packed[:middle] + bytes(99) + packed[middle + 99 :])
    with pytest.raises(Problem, match="cannot unpack"), opened("spoiled", None):
        pass
    assert Path("backup").read_bytes() == packed


def test_commands_on_compressed_images():
    image = make_image()
    Path("c.gz").write_bytes(gzip.compress(image))
    assert "clean" in leanfs("fsck", "c.gz")
    assert "compressed with gzip" in leanfs("mkfs", "--force", "c.gz", status=1)
    os.truncate("c.gz", 200_000)
    said = leanfs("get", "c.gz", "/", "out", status=1)
    assert "ends early" in said and "/b.bin: not copied" in said and os.listdir("out") == ["a.csv"]
    Path("two.zip").write_bytes(zipped(monday=image, tuesday=image))
    assert "holds monday, tuesday" in leanfs("ls", "two.zip", status=1)
    with tarfile.open("c.tgz", "w:gz") as archive:
        archive.add("c.img")
    assert "a tar archive; unpack" in leanfs("ls", "c.tgz", status=1)


def test_an_image_cut_short_is_only_read():
    make_image()
    os.truncate("c.img", 200_001)
    before = Path("c.img").read_bytes()
    assert "cut short by 1.8 MiB" in leanfs("get", "c.img", "/a.csv", "a.csv")
    assert "/b.bin: it lies beyond" in leanfs("cat", "c.img", "/b.bin", status=1)
    for status, words in ((8, ["fsck"]), (8, ["fsck", "--repair"]), (1, ["resize"])):
        assert "cut short" in leanfs(*words, "c.img", status=status)
    assert "read-only" in leanfs("rm", "c.img", "/a.csv", status=1)
    assert Path("a.csv").read_text() == "1,2\n" and Path("c.img").read_bytes() == before


@pytest.mark.parametrize("table", [False, "mbr", "gpt"])
def test_wherever_an_image_is_cut_each_file_is_whole_or_named(table, tmp_path):
    chance = random.Random(2)
    files = {
        f"temperature-log#{n:04}": chance.randbytes(chance.randrange(600, 9000)) for n in range(40)
    }
    with ImageDevice("whole.img", 1 << 20) as device:
        LeanVfs.mkfs(device, partition=table)
        fs = LeanVfs(device)
        for name, data in files.items():
            with fs.open(name, "wb") as file:
                file.write(data)
        fs.umount()
    image = Path("whole.img").read_bytes()
    ends = {name: image.rindex(data[-16:]) + 16 for name, data in files.items()}
    # An entry may span two blocks that lie apart, so only the end of its name is looked for.
    listed = {name: image.rindex(name[-5:].encode()) + 5 for name in files}
    for cut in range(min(ends.values()) + 1024 & -512, max(ends.values()) + 9000, 17 * 512):
        Path("c.img").write_bytes(image[:cut])
        out, said = tmp_path / str(cut), []
        with opened("c.img", None) as fs:
            copier = Copier(CardTree(fs), HostTree("c.img"), said.append)
            copier.copy(copier.plan([b"/"], bytes(out)))
        whole = {name: files[name] for name in files if max(ends[name], listed[name]) <= cut}
        assert {path.name: path.read_bytes() for path in out.iterdir()} == whole
        for name in files.keys() - whole.keys():
            words = f"/{name}: not copied" if listed[name] <= cut else "not all of it can be listed"
            assert words in "".join(said)


@pytest.mark.parametrize("table", ["mbr", "gpt"])
@pytest.mark.parametrize("sector_size", [512, 1024, 2048, 4096])
def test_the_sector_size_is_found(table, sector_size):
    make_image(sector_size=sector_size, partition=table)
    for writable in (False, True):
        with open_device("c.img", writable) as device:
            assert device.sector_size == sector_size
    os.truncate("c.img", 1 << 20)
    with opened("c.img", None) as fs:
        assert fs.open("/b.bin", "rb").read() == DATA


@pytest.mark.parametrize("table", ["mbr", "gpt"])
def test_commands_agree_on_large_sectors(table):
    make_image(sector_size=4096, partition=table)
    assert "with LEAN in partition 1" in leanfs("mkfs", "c.img", status=1)
    assert "partition 1 of c.img holds LEAN" in leanfs("mkfs", "c.img", "--partition=1", status=1)
    leanfs("mkfs", "-f", "c.img", "--partition", "1", "--label", "NEW")
    assert "clean" in leanfs("fsck", "c.img")
    with ImageDevice("c.img", sector_size=4096) as device:
        assert LeanVfs(device).getlabel() == "NEW"


@pytest.mark.parametrize("kind", ["lean", "ext2", "lany"])
def test_a_pattern_in_an_image_cut_short(kind):
    Path("files").mkdir()
    Path("files/a.csv").write_text("1,2\n")
    Path("files/b.bin").write_bytes(DATA * 4)
    leanfs("mkfs", "c.img", "--size", "4M", "--type", kind, "--from", "files")
    os.truncate("c.img", 1 << 20)
    assert "/b.bin: not copied" in leanfs("get", "c.img", "/*.*", "out", status=1)
    assert os.listdir("out") == ["a.csv"]


def test_a_partition_that_is_not_there():
    make_image(partition="mbr")
    said = leanfs("ls", "c.img", "--partition", "3", status=1)
    assert "no partition 3: c.img holds an MBR with LEAN in partition 1" in said
    os.truncate("c.img", 20_000)
    assert "cut short so early" in leanfs("ls", "c.img", status=1)


def test_a_new_image_for_large_sectors():
    leanfs("mkfs", "c.img", "--size", "2M", "--sector-size", "4096", "--table", "gpt")
    assert Path("c.img").read_bytes()[4096:4104] == b"EFI PART"
    assert report("info", "c.img")["block_size"] == 4096


@pytest.mark.parametrize(("fill", "advised"), [(b"\0", "mkfs"), (b"data", "rescue")])
def test_advice_keeps_to_the_partition(fill, advised):
    image = make_image(partition="mbr")
    start = int.from_bytes(image[454:458], "little") * 512
    Path("c.img").write_bytes((image[:start] + fill * len(image))[: len(image)])
    said = leanfs("ls", "c.img", "--partition", "1", status=1)
    assert "partition 1 of c.img holds no" in said and f"`leanfs {advised} --partition 1`" in said
