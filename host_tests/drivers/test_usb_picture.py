"""What the USB drive serves from real MicroPython, as fsck.fat and mtools see it."""

import os
import random
import re
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_ports.usb_drive import names
from lean_tools.emulation import interpreter
from support import fat_judges
from support.linked import TESTS

pytestmark = fat_judges.needs_them

LETTERS = "abcdefghij XYZ0123456789-_.+,é日я"
SIZES = (0, 1, 511, 512, 513, 4095, 4096, 4097, 9000, 70_000)


@pytest.fixture
def fs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ImageDevice("card.img", 16 << 30) as device:
        LeanVfs.mkfs(device)
        yield LeanVfs(device)


def put(fs, path, data):
    with fs.open(path, "wb") as file:
        file.write(data)


def served(fs, most_sectors=40_000):
    fs.umount()
    code = f"from support.usb_dump import dump; dump('card.img', 'fat.img', {most_sectors})"
    done = interpreter.run("-c", code, path=[TESTS], cwd=Path.cwd())
    assert not done.returncode, done.stdout + done.stderr
    return "fat.img"


@pytest.mark.parametrize(("seed", "count"), [(0, 0), (1, 7), (2, 33), (3, 150), (4, 1000)])
def test_random_trees(fs, seed, count):
    chance, tree, folders = random.Random(seed), {}, [""]
    for number in range(count):
        middle = "".join(chance.choices(LETTERS, k=chance.choice((0, 5, 9, 10, 11, 22, 23, 60))))
        path = f"{chance.choice(folders)}{number}{middle}x"
        if chance.random() < 0.06 and path.count("/") < 4:
            fs.mkdir("/" + path)
            folders.append(path + "/")
            tree[path] = None
        else:
            tree[path] = chance.randbytes(chance.choice(SIZES[: 9 if count > 200 else 10]))
            put(fs, "/" + path, tree[path])
    assert fat_judges.files_of(served(fs)) == tree
    assert os.path.getsize("fat.img") < 17 << 20  # The least that FAT16 allows.


def test_every_awkward_name_is_reachable(fs):
    awkward = [
        *("log.csv", "LOG.CSV", "Log.csv", "log~2.csv", "log~3.csv", "é", "É", "ж", "Ж", "ő", "Ő"),
        *("a:b", "a?b", "a_b", 'q"<>|*\\', "tab\t", "dot.", "space ", " lead", "...", "~0000001"),
        *("con", "NUL.txt", "com1.log", "not-all.txt", "x" * 300, "x" * 299 + ".csv", "я" * 200),
    ]
    for name in [*awkward, "console", "com.txt", ".hidden"]:
        put(fs, "/" + name, name.encode())
    found = fat_judges.files_of(served(fs, 35_000))
    assert sorted(data.decode() for data in found.values()) == sorted(
        [*awkward, "console", "com.txt", ".hidden"]
    )
    assert len({name.casefold() for name in found}) == len(found)
    assert all(
        found[name] == name.encode() for name in ("log.csv", "é", "console", "com.txt", ".hidden")
    )
    for name in found:
        assert not re.search(r'["*/:<>?\\|\t]|[. ]$|^ |^(con|nul|com1)(\.|$)', name, re.I), name


def test_a_letter_outside_the_first_plane_takes_two_units_and_is_never_halved():
    entry = type("Entry", (), {"name": "a😀".encode() * 90, "part": 0, "is_numbered": True})
    shown = names.long_name(entry, 7).decode("utf-16-le")
    assert shown == "a😀" * 50 + "a~7" and names.needs_a_number(entry.name.decode())


def test_dates_links_and_a_name_that_is_not_utf8(fs):
    put(fs, "/dated", b"1")
    fs.utime("/dated", (0, 1_700_000_000))
    put(fs, "/bad#", b"2")
    fs.symlink("dated", "/link")
    fs.symlink(".", "/loop")
    fs.umount()
    with open("card.img", "r+b") as card:  # As another system might have written it.
        card.seek(card.read(8 << 20).index(b"bad#") + 3)
        card.write(b"\xff")
    found = fat_judges.files_of(served(fs))
    assert b"1 files or folders are not shown" in found.pop("NOT-ALL.TXT")
    assert found == {"dated": b"1", "link": b"1", "bad_~2": b"2"}
    assert os.stat("fat.files/dated").st_mtime == 1_700_000_000


def put_sparsely(fs, path, size):
    """Its middle is whatever the card held."""
    with fs.open(path, "wb") as file:
        file.reserve(size)
        file.write(b"first")
        file.flush()
    with fs.open(path, "r+b") as file:
        file._node.size, file._node.dirty = size, True
        file.seek(size - 4)
        file.write(b"last")


@pytest.mark.parametrize(
    ("size", "kind", "shown"),
    [
        (300 << 20, "16 bit", {"big": 300 << 20}),
        ((4 << 30) - 32768, "32 bit", {"big": (4 << 30) - 32768}),
        ((4 << 30) + 9, "32 bit", {"big.001": 2 << 30, "big.002": 2 << 30, "big.003": 9}),
    ],
)
def test_large_files(fs, size, kind, shown):
    fs.mkdir("/folder")
    put(fs, "/folder/small", b"small")
    put_sparsely(fs, "/big", size)
    fs.rename("/folder/small", "/small")
    image = served(fs, 2500)
    fat_judges.assert_clean(image)
    assert kind in fat_judges.run("fsck.fat", "-nv", image)
    listing = re.findall(r"^~\d+ +(\d+) .* (\S+)$", fat_judges.run("mdir", "-i", image), re.M)
    assert {name: int(count) for count, name in listing} == shown | {"small": 5}
    assert fat_judges.run("mtype", "-i", image, "::small") == "small"
    assert os.path.getsize(image) < size * 1.01
