"""Open files, through `open`. Runs on every writable format."""

import array
import io
import json
import os
import sys

from harness import (
    EBADF,
    EEXIST,
    EINVAL,
    EISDIR,
    ENOENT,
    ENOSPC,
    EROFS,
    after_cut,
    assert_sound,
    free,
    fresh,
    raises,
    read,
    remount,
    write,
)

from support.workloads import blob

TEXT = "aé€😀\n" * 150 + "no newline"


def test_print_appends_rows():
    device = fresh()
    for row in ("12.5,71", "12.6,70"):
        with open("/sd/log.csv", "a") as file:
            assert isinstance(file, io.IOBase)
            print(row, file=file)
    remount(device)
    assert read("/sd/log.csv", "r") == "12.5,71\n12.6,70\n"


def test_modes():
    fresh()
    for mode in ("r", "r+b"):
        with raises(ENOENT):
            open("/sd/f", mode)
    write("/sd/f", b"abcdef", "xb")
    with raises(EEXIST):
        open("/sd/f", "x")
    with open("/sd/f", "r+b") as file:
        assert (file.write(b"X"), file.read(2), file.tell()) == (1, b"bc", 3)
    with open("/sd/f", "a+b") as file:
        assert file.tell() == 6
        file.seek(0)
        assert file.read(1) == b"X"
        file.write(b"!")
    assert read("/sd/f", "rt") == "Xbcdef!"
    with open("/sd/f", "w+") as file:
        assert file.read() == ""
    assert read("/sd/f") == b""


def test_wrong_direction_and_closed_handles():
    fresh()
    file = open("/sd/f", "w")
    with raises(EBADF):
        file.read()
    file.close()
    file.close()
    for call in (lambda: file.write("x"), file.flush, file.tell):
        with raises(EBADF):
            call()
    with raises(EBADF):
        open("/sd/f").write("x")
    for path in ("/sd", "/sd/new/"):
        with raises(EISDIR):
            open(path, "w")


def test_sizes_around_every_boundary():
    device = fresh()
    sizes = (0, 1, 55, 56, 57, 311, 312, 313, 511, 512, 513, 2048, 4095, 4096, 4097, 70000)
    for size in sizes:
        write("/sd/%d" % size, blob(size, b"s"))
    remount(device)
    for size in sizes:
        assert read("/sd/%d" % size) == blob(size, b"s"), size
    assert_sound(device)


def test_small_writes_of_every_length():
    fresh()
    data = blob(20100, b"w")
    with open("/sd/f", "wb") as file:
        for count in range(201):
            assert file.write(data[file.tell() : file.tell() + count]) == count
    assert read("/sd/f") == data


def test_text_is_counted_in_characters():
    fresh()
    with open("/sd/t", "w") as file:
        assert file.write(TEXT) == len(TEXT)
    for step in (1, 2, 3, 7, 500):
        with open("/sd/t") as file:
            for at in range(0, len(TEXT), step):
                assert file.read(step) == TEXT[at : at + step]
            assert file.read(1) == ""


def test_lines():
    fresh()
    write("/sd/t", TEXT + "\n" + "€" * 200 + "\n\nend")
    lines = [line + "\n" for line in (TEXT + "\n" + "€" * 200 + "\n").split("\n")] + ["end"]
    assert list(open("/sd/t")) == open("/sd/t").readlines() == lines
    assert list(open("/sd/t", "rb")) == [line.encode() for line in lines]
    file = open("/sd/t")
    assert (file.readline(2), file.readline(0), file.readline(99)) == ("aé", "", "€😀\n")


def test_any_buffer():
    fresh()
    samples = array.array("H", range(3000))
    with open("/sd/f", "wb") as file:
        assert file.write(samples) == 6000
        assert file.write(memoryview(samples)[1:3]) == 4
        assert file.write(memoryview(b"abcd")[1:]) == 3
        with raises(TypeError):
            file.write(7)
    assert read("/sd/f") == bytes(samples) + b"\1\0\2\0bcd"
    with open("/sd/f", "rb") as file:
        back = array.array("H", bytes(6000))
        assert file.readinto(back) == 6000 and bytes(back) == bytes(samples)
        buf = bytearray(b"......")
        assert file.readinto(memoryview(buf)[1:], 2) == 2 and buf == b".\1\0..."
        with raises(TypeError):
            file.readinto(b"constant")


def test_writing_part_of_a_buffer():
    fresh()
    with open("/sd/f", "wb") as file:
        file.write(b">")
        counts = [file.write(b"abcdef", *part) for part in ((2,), (1, 3), (4, 9), (9, 1), (-1,))]
        assert counts == [2, 3, 2, 0, 6] and file.write(array.array("H", b"wxyz"), 1, 2) == 2
        with raises(TypeError):
            open("/sd/f").readinto(bytearray(9), 1.5)
    assert read("/sd/f") == b">abbcdefabcdefxy"


def test_seek_truncate_and_gaps():
    device = fresh()
    with open("/sd/f", "w+b") as file:
        file.write(blob(9000, b"o"))
        assert (file.seek(-10, 2), file.seek(-5, 1), file.truncate(5)) == (8990, 8985, 5)
        file.write(b"end")
        file.truncate(9100)
        with raises(EINVAL):
            file.seek(-1)
        with raises(EINVAL):
            file.truncate(-1)
        assert file.seek(20000) == 20000 and file.read() == b""
    remount(device)
    assert read("/sd/f") == blob(5, b"o") + bytes(8980) + b"end" + bytes(112)


def test_handles_on_one_file_agree():
    fresh()
    first, second, reader = open("/sd/f", "ab"), open("/sd/f", "ab"), open("/sd/f", "rb")
    for _ in range(100):
        first.write(b"111")
        first.write(b"11")
        second.write(b"22")
        assert reader.read() == b"1111122"
    assert os.stat("/sd/f")[6] == 700


def test_a_log_that_is_opened_again_for_each_row():
    device = fresh()
    expected = b""
    reader = None
    for i in range(60):
        row = b"%d," % i * (i % 9)
        with open("/sd/log", "ab") as log:
            log.write(row)
            expected += row
            reader = reader or open("/sd/log", "rb")
            if i % 7 == 3:
                reader.seek(0)
                assert reader.read() == expected
        with raises(EBADF):
            log.write(b"late")
    remount(device)
    assert read("/sd/log") == expected
    assert_sound(device)


def test_removing_an_open_file_frees_it_at_once():
    device = fresh()
    write("/sd/other", b"new")
    before = free()
    for action in (lambda: os.remove("/sd/f"), lambda: os.rename("/sd/other", "/sd/f")):
        file = open("/sd/f", "w+b")
        file.write(bytes(50000))
        file.write(b"x")
        action()
        assert free() == before
        for call in (lambda file=file: file.write(b"x"), file.read, file.flush):
            with raises(ENOENT):
                call()
        file.close()
    assert read("/sd/f") == b"new"
    assert_sound(device)


def test_flushed_data_is_on_the_card():
    device = fresh()
    file = open("/sd/f", "ab")
    for i in range(1, 30):
        file.write(b"%039d\n" % i)
        file.flush()
        assert after_cut(device).open("/f", "rb").read()[-40:] == b"%039d\n" % i


def test_dropped_handles_reach_the_card():
    device = fresh()
    open("/sd/a", "w").write("by the next commit")
    os.mkdir("/sd/d")
    assert after_cut(device).open("/a").read() == "by the next commit"
    for _ in range(2):
        for i in range(60):
            open("/sd/d/%d" % i, "w").write("%d" % i)
    remount(device)
    assert [read("/sd/d/%d" % i) for i in range(60)] == [b"%d" % i for i in range(60)]
    assert_sound(device)


def test_a_handle_outlives_many_others():
    device = fresh()
    kept, doomed = open("/sd/kept", "ab"), open("/sd/doomed", "ab")
    kept.write(b"1")
    others = [open("/sd/%d" % i, "wb") for i in range(40)]
    os.remove("/sd/doomed")
    write("/sd/heir", b"innocent")
    kept.write(b"2")
    with raises(ENOENT):
        doomed.write(b"corruption")
    for _ in range(2):
        for file in others:
            file.write(b"ab")
    remount(device)
    assert (read("/sd/kept"), read("/sd/heir"), read("/sd/0")) == (b"12", b"innocent", b"abab")
    assert_sound(device)


def test_a_full_card_keeps_what_it_has():
    device = fresh(256 << 10)
    empty = free()
    rows = 0
    with open("/sd/log", "ab") as file:
        with raises(ENOSPC):
            while True:
                file.write(blob(700, b"r"))
                rows += 1
    with raises(ENOSPC):
        for i in range(50):
            write("/sd/%d" % i, b"x")
    assert free() < 3 and rows > 150
    remount(device)
    assert read("/sd/log") == blob(700, b"r") * rows
    for entry in os.ilistdir("/sd"):
        if entry[1] == 0x8000:
            os.remove("/sd/" + entry[0])
    assert empty - free() < 9  # The directory may have grown.
    assert_sound(device)


def test_json_and_import():
    fresh()
    value = {"name": "é€" * 300, "list": list(range(200))}
    with open("/sd/c.json", "w") as file:
        json.dump(value, file)
    assert json.load(open("/sd/c.json")) == value
    os.mkdir("/sd/pack")
    write("/sd/pack/__init__.py", "from .part import TOTAL\n")
    write("/sd/pack/part.py", "TOTAL = 0\n" + "TOTAL += 1\n" * 300)
    sys.path.append("/sd")
    try:
        assert __import__("pack").TOTAL == 300
    finally:
        sys.path.pop()


def test_a_read_only_mount_writes_nothing():
    device = fresh()
    write("/sd/f", b"data")
    remount(device, readonly=True)
    device.reset_counts()
    assert read("/sd/f") == b"data"
    for call in (os.remove, lambda p: open(p, "a"), lambda p: os.mkdir(p + "2")):
        with raises(EROFS):
            call("/sd/f")
    with raises(EROFS):
        os.rename("/sd/f", "/sd/g")
    os.umount("/sd")
    assert device.writes == 0


def test_umount_flushes_and_ends_the_handles():
    device = fresh()
    file = open("/sd/f", "w")
    file.write("un")
    file.write("flushed")
    remount(device)
    with raises(EBADF):
        file.write("!")
    file.close()
    assert read("/sd/f") == b"unflushed"
