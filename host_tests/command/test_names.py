"""Names and patterns on the command line."""

import json
import os
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.host.names import matching
from lean_tools.host.trees import CardTree, HostTree
from lean_tools.host.volumes import opened
from support.command import leanfs, sound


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


COMPOSED, DECOMPOSED = "caf\u00e9", "cafe\u0301"


def card_with(*paths):
    """Each file holds its own path."""
    with ImageDevice("c.img", 1 << 20) as device:
        LeanVfs.mkfs(device)
        fs = LeanVfs(device)
        for path in paths:
            if path.endswith("/"):
                fs.mkdir(path)
            else:
                fs.open(path, "w").write(path)
        fs.umount()


def found(pattern):
    with opened("c.img", None) as fs:
        return [path.decode() for path in matching(CardTree(fs), pattern.encode())]


@pytest.mark.parametrize("stored", [COMPOSED, DECOMPOSED])
@pytest.mark.parametrize("typed", [COMPOSED, DECOMPOSED])
def test_letters_match_in_either_normal_form(stored, typed):
    card_with(f"/{stored}/", f"/{stored}/{stored}.csv", "/cafe", "/日本.txt", "/a[1]")
    file = [f"/{stored}/{stored}.csv"]
    for pattern in (f"/{typed}/{typed}.csv", f"/*/{typed}.*", "/caf?/caf?.csv", f"/*/*[{typed}].*"):
        assert found(pattern) == file
    assert found("/caf[!e]") == [f"/{stored}"] and found("/??.txt") == ["/日本.txt"]
    assert found("/a[1]") == ["/a[1]"]
    Path(stored + "1").touch()
    for pattern in (typed + "1", "caf?1"):
        assert matching(HostTree("c.img"), pattern.encode()) == [(stored + "1").encode()]


def test_every_command_finds_the_other_normal_form():
    card_with(f"/{COMPOSED}/", f"/{COMPOSED}/{COMPOSED}")
    folder, file = f"/{DECOMPOSED}", f"/{DECOMPOSED}/{DECOMPOSED}"
    Path(DECOMPOSED).write_text("new")
    for words in (
        ("stat", file),
        ("tree", folder),
        ("xattr", file, "user.a", "1"),
        ("mkdir", "-p", folder + "/sub"),
        ("rm", "--keep", file),
        ("undelete", file),
        ("put", DECOMPOSED, folder),
        ("ln", file, "/link"),
        ("get", file, "out"),
    ):
        leanfs(words[0], "c.img", *words[1:])
    assert sorted(sound("c.img").files) == [
        f"/{COMPOSED}{rest}" for rest in ("", f"/{COMPOSED}", "/sub")
    ] + ["/link"]
    assert Path("out").read_text() == "new"
    leanfs("mv", "c.img", "/" + COMPOSED, folder)
    assert f"{folder}/{COMPOSED}" in sound("c.img").files


@pytest.mark.parametrize(("old", "new"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
def test_a_name_that_comes_into_a_directory_meets_its_twin(old, new):
    card_with("/d/", f"/d/{old}", f"/{new}")
    assert "exists" in leanfs("ln", "c.img", f"/{new}", "/d", status=1)
    leanfs("mv", "c.img", f"/{new}", "/d")
    assert leanfs("ls", "c.img", "/d") == old + "\n"
    assert leanfs("cat", "c.img", "/d/*") == f"/{new}"


def test_twins_that_move_together_stay_two():
    card_with("/d/", f"/d/{COMPOSED}", f"/{COMPOSED}", f"/{DECOMPOSED}")
    leanfs("mv", "c.img", "/caf*", "/d")
    assert leanfs("cat", "c.img", "/d/*") == f"/{DECOMPOSED}/{COMPOSED}"


def test_two_names_that_look_alike_stay_two():
    card_with("/" + COMPOSED)
    Path("both").mkdir()
    for name in (COMPOSED, DECOMPOSED):
        Path("both", name).write_text(ascii(name))
    leanfs("put", "c.img", "both/", "/")
    assert leanfs("cat", "c.img", DECOMPOSED, COMPOSED) == ascii(DECOMPOSED) + ascii(COMPOSED)


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_what_ls_prints_can_be_passed_back(encoding):
    names = [
        "a\nb",
        "a\\nb",
        "a\\\\nb",
        "a\\b",
        "end\\",
        "\\\t",
        "\\é",
        "bell\x1b[2J",
        "no\xa0break",
    ]
    names += ["👩\u200d🔬", "*", "[x]", " space ", "-v", "raw~"]
    card_with(*("/" + name for name in names))
    Path("c.img").write_bytes(Path("c.img").read_bytes().replace(b"raw~", b"raw\xff"))
    shown = leanfs("ls", "c.img", PYTHONIOENCODING=encoding).split("\n")[:-1]
    assert "a\\b" in shown and "raw\\udcff" in shown
    files = json.loads(leanfs("ls", "--json", "c.img", "--", *shown))
    stored = sorted(name.encode().replace(b"~", b"\xff") for name in names)
    assert [os.fsencode(file["path"]) for file in files] == stored


def test_ls_takes_several_paths(tree):
    leanfs("mkfs", "c.img", "--size", "2M", "--from", "tree")
    said = leanfs("ls", "c.img", "/logs/deep", "/twin", "/sd/logs", "/logs", status=1)
    assert said.startswith("/twin\n\n/logs/deep:\nünï.bin\n\n/logs:\na.csv\nb.csv\ndeep\nleanfs: ")
    assert "/sd/logs: no such file or directory; leave out /sd" in said
    assert " 195.3 KiB " in leanfs("ls", "-lh", "c.img", "/logs/deep")
    assert "Example" in leanfs("ls", "-h")
