"""Directories and paths, through `os`. Runs on every writable format."""

import os
import time

from harness import (
    EEXIST,
    EINVAL,
    EISDIR,
    ENAMETOOLONG,
    ENOENT,
    ENOTDIR,
    ENOTEMPTY,
    EPERM,
    after_cut,
    assert_sound,
    formatted,
    free,
    fresh,
    mount,
    raises,
    read,
    remount,
    write,
)


def names(path):
    return sorted(name for name in os.listdir(path) if name != "lost+found")


def test_listing_and_stat():
    fresh()
    os.mkdir("/sd/d")
    write("/sd/d/grüße-日本語-😀", b"12345")
    os.mkdir("/sd/d/sub")
    listed = sorted(os.ilistdir("/sd/d"))
    assert [(e[0], e[1], e[3]) for e in listed] == [
        ("grüße-日本語-😀", 0x8000, 5),
        ("sub", 0x4000, 0),
    ]
    stat = os.stat("/sd/d/grüße-日本語-😀")
    assert len(stat) == 10 and stat[0] & 0xF000 == 0x8000 and stat[6] == 5
    assert stat[1] == listed[0][2] and abs(stat[8] - time.time()) < 60
    assert os.stat("/sd")[0] & 0xF000 == 0x4000
    assert sorted(os.listdir(b"/sd/d")) == ["grüße-日本語-😀".encode(), b"sub"]
    assert read("/sd/d/grüße-日本語-😀".encode()) == b"12345"


def test_case_matters():
    fresh()
    write("/sd/a", b"small")
    write("/sd/A", b"capital")
    assert (read("/sd/a"), read("/sd/A")) == (b"small", b"capital")


def test_errors():
    fresh()
    os.mkdir("/sd/d")
    write("/sd/d/f", b"")
    for code, call, path in (
        (ENOENT, os.stat, "/sd/none"),
        (ENOENT, os.mkdir, "/sd/none/x"),
        (ENOENT, os.remove, "/sd/none"),
        (ENOENT, os.listdir, "/sd/none"),
        (ENOENT, os.stat, "/sd/none/.."),
        (EEXIST, os.mkdir, "/sd/d/f"),
        (EEXIST, os.mkdir, "/sd/d/."),
        (ENOTDIR, os.stat, "/sd/d/f/x"),
        (ENOTDIR, os.stat, "/sd/d/f/"),
        (ENOTDIR, os.rmdir, "/sd/d/f"),
        (ENOTDIR, os.chdir, "/sd/d/f"),
        (ENOTDIR, os.listdir, "/sd/d/f"),
        (EISDIR, os.remove, "/sd/d"),
        (ENOTEMPTY, os.rmdir, "/sd/d"),
        (EINVAL, os.rmdir, "/sd"),
        (EINVAL, os.rmdir, "/sd/d/."),
        (EINVAL, os.mkdir, b"/sd/\xff\xfe"),
    ):
        with raises(code):
            call(path)
    assert names("/sd") == ["d"]


def test_limits():
    device = fresh()
    longest = "n" * os.statvfs("/sd")[9]
    write("/sd/" + longest, b"x")
    with raises(ENAMETOOLONG):
        write("/sd/" + longest + "n", b"x")
    for depth in range(1, 65):
        os.mkdir("/sd" + "/d" * depth)
    with raises(ENAMETOOLONG):
        os.mkdir("/sd" + "/d" * 65)
    remount(device)
    assert names("/sd") == ["d", longest]
    assert_sound(device)


def test_working_directory():
    fresh()
    os.mkdir("/sd/a")
    os.chdir("/sd/a")
    os.mkdir("b/")
    os.chdir("./b//../b")
    write("../f", b"up")
    assert os.getcwd() == "/sd/a/b" and os.listdir() == [] and read("/sd/a/f") == b"up"
    os.rename("/sd/a", "/sd/z")
    assert os.getcwd() == "/sd/z/b" and read("../f") == b"up"
    os.chdir("../../../..")
    assert os.getcwd() == "/sd"


def test_rename():
    device = fresh()
    for path in ("a", "a/sub", "b", "b/empty"):
        os.mkdir("/sd/" + path)
    write("/sd/a/f", b"new")
    write("/sd/b/g", b"old")
    for code, old, new in (
        (EINVAL, "a", "a/sub/a"),
        (EINVAL, "a", "a/sub"),
        (ENOTEMPTY, "a", "b"),
        (ENOTDIR, "a", "b/g"),
        (EISDIR, "a/f", "b/empty"),
        (ENOENT, "none", "x"),
        (ENOENT, "a", "none/x"),
    ):
        with raises(code):
            os.rename("/sd/" + old, "/sd/" + new)
    reader = open("/sd/a/f", "rb")
    os.rename("/sd/a/f", "/sd/a/f")
    os.rename("/sd/a/f", "/sd/b/g")
    os.rename("/sd/a", "/sd/b/empty")
    assert reader.read() == after_cut(device).open("/b/g", "rb").read() == b"new"
    assert (names("/sd"), names("/sd/b/empty")) == (["b"], ["sub"])
    assert_sound(device)


def test_renaming_every_file_of_a_large_directory():
    device = fresh(4 << 20)
    os.mkdir("/sd/d")
    # Entries of three lengths, so that some span two sectors.
    stems = ["%03d" % i + "n" * (i % 3 * 20) for i in range(90)]
    for stem in stems:
        write("/sd/d/" + stem + ".tmp", stem.encode())
    for stem in stems:
        os.rename("/sd/d/" + stem + ".tmp", "/sd/d/" + stem + ".csv")
        with raises(ENOENT):
            os.stat("/sd/d/" + stem + ".tmp")
    for _ in range(2):
        assert [read("/sd/d/" + stem + ".csv").decode() for stem in stems] == stems
        assert sorted(os.listdir("/sd/d")) == [stem + ".csv" for stem in stems]
        remount(device)
    assert_sound(device)


def test_deleting_while_listing():
    device = fresh(4 << 20)
    os.mkdir("/sd/d")
    made = sorted("file-%03d%s" % (i * 37 % 150, "x" * (i % 30)) for i in range(150))
    for name in made:
        write("/sd/d/" + name, b"")
    seen = []
    for entry in os.ilistdir("/sd/d"):
        seen.append(entry[0])
        os.remove("/sd/d/" + entry[0])
    assert sorted(seen) == made
    os.rmdir("/sd/d")
    assert_sound(device)


def test_creating_while_listing():
    fresh()
    os.mkdir("/sd/d")
    for i in range(20):
        write("/sd/d/%02d" % i, b"")
    listing = os.ilistdir("/sd/d")
    gone = [next(listing)[0], next(listing)[0]]
    gone += [name for name in os.listdir("/sd/d") if name not in gone][:4]
    for name in gone:
        os.remove("/sd/d/" + name)
    write("/sd/d/" + "n" * 50, b"")
    rest = sorted(entry[0] for entry in listing if len(entry[0]) == 2)
    assert rest == ["%02d" % i for i in range(20) if "%02d" % i not in gone]


def test_a_large_directory_in_constant_change():
    device = fresh(8 << 20)
    present = set()
    for turn in range(900):
        name = "name-%d%s" % (turn * 7 % 311, "x" * (turn * 7 % 311 % 40))
        if name in present and turn % 3:
            os.remove("/sd/" + name)
            present.remove(name)
            with raises(ENOENT):
                os.stat("/sd/" + name)
        else:
            write("/sd/" + name, name)
            present.add(name)
    assert names("/sd") == sorted(present)
    assert all(read("/sd/" + name) == name.encode() for name in present)
    assert_sound(device)


def test_rotation_reuses_entries_and_blocks():
    fresh()
    left = []
    for i in range(200):
        write("/sd/day-%04d.csv" % i, b"x" * 600, "ab")
        if i >= 5:
            os.remove("/sd/day-%04d.csv" % (i - 5))
        left.append(free())
    assert left[20] == left[-1]


def test_mounting_twice_harms_nothing():
    device = formatted()
    mount(device)
    file = open("/sd/f", "w")
    file.write("one")
    file.flush()
    with raises(EPERM):
        mount(device)
    file.write("two")
    remount(device)
    assert read("/sd/f") == b"onetwo"
    assert_sound(device)
