"""The parts of LEAN that `os` has no names for."""

import os

from harness import (
    EEXIST,
    EINVAL,
    EISDIR,
    ELOOP,
    ENODATA,
    ENOENT,
    ENOSPC,
    ENOTEMPTY,
    EPERM,
    after_cut,
    assert_sound,
    formatted,
    free,
    mount,
    raises,
    read,
    remount,
    write,
)

from lean_mpy import flags
from lean_mpy.fsck import check
from support.workloads import blob


def start(size=2 << 20):
    device = formatted(size)
    return device, mount(device)


def test_hard_links():
    device, fs = start()
    write("/sd/a", b"one")
    fs.link("/a", "/b")
    write("/sd/b", b"rewritten")
    assert read("/sd/a") == b"rewritten" and os.stat("/sd/a")[3] == 2
    reader = open("/sd/a", "rb")
    os.remove("/sd/a")
    assert reader.read() == b"rewritten" and os.stat("/sd/b")[3] == 1
    with raises(EEXIST):
        fs.link("/b", "/b")
    with raises(EPERM):
        fs.link("/", "/loop")
    assert_sound(device)


def test_symbolic_links():
    device, fs = start()
    os.mkdir("/sd/d")
    for target, path in (
        ("/d/f", "/d/abs"),
        ("d", "/rel"),
        ("loop", "/loop"),
        ("x" * 4095, "/long"),
    ):
        fs.symlink(target, path)
        assert fs.readlink(path) == target and fs.lstat(path)[0] & 0xF000 == 0xA000
    write("/sd/rel/abs", b"through both")
    assert read("/sd/d/f") == b"through both" and os.stat("/sd/d/abs")[6] == 12
    with raises(ELOOP):
        os.stat("/sd/loop")
    with raises(EINVAL):
        fs.readlink("/d")
    os.remove("/sd/rel")
    assert sorted(os.listdir("/sd/d")) == ["abs", "f"]
    assert_sound(device)


def test_mode_owner_times_and_label():
    device, fs = start()
    file = open("/sd/f", "w")
    file.write("unflushed")
    fs.chmod("/f", 0o4750)
    fs.chown("/f", 1000, 0xFFFFFFFE)
    fs.chown("/f", 7, -1)
    fs.utime("/f", (5, 5_000_000_000))
    fs.setlabel("Übung")
    file.close()
    uuid = fs.getuuid()
    fs = after_cut(device)
    stat = fs.stat("/f")
    assert (stat[0], stat[4], stat[5], stat[7], stat[8]) == (0o104750, 7, 0xFFFFFFFE, 5, 5 * 10**9)
    assert (fs.getlabel(), fs.getuuid()) == ("Übung", uuid)
    with raises(EINVAL):
        fs.setlabel("x" * 64)
    assert_sound(device)


def test_hidden_is_of_one_name():
    _, fs = start()
    write("/sd/a", b"x")
    fs.link("/a", "/b")
    fs.chflags("/a", flags.HIDDEN | flags.SYSTEM)
    os.rename("/sd/a", "/sd/c")
    assert os.listdir("/sd") == ["b"] and len(list(fs.ilistdir("/", True))) == 2
    assert (fs.getflags("/c"), fs.getflags("/b")) == (flags.HIDDEN | flags.SYSTEM, flags.SYSTEM)
    with raises(EINVAL):
        fs.chflags("/b", 1)


def test_archive_sync_and_access_time():
    device, fs = start()
    write("/sd/f", b"")
    fs.utime("/f", (1, 2))
    fs.chflags("/f", flags.SYNC | flags.NO_ACCESS_TIME)
    file = open("/sd/f", "ab")
    for count in (1, 2, 3):
        file.write(b"x")
        assert after_cut(device).stat("/f")[6] == count
    assert read("/sd/f") and os.stat("/sd/f")[7] == 1 and fs.getflags("/f") & flags.ARCHIVE


def test_immutable_blocks_stay_and_prealloc_is_kept():
    device, fs = start()
    write("/sd/f", blob(9000, b"old"))
    fs.chflags("/f", flags.IMMUTABLE)
    before = free()
    with open("/sd/f", "wb") as file:
        file.write(blob(9000, b"new"))
        assert free() == before  # A rewrite of any other file would hold both.
    with open("/sd/f", "r+b") as file:
        file.reserve(100_000)
    assert free() < before and fs.getflags("/f") & flags.PREALLOC
    fs.chflags("/f", 0)
    assert free() == before
    assert_sound(device)


def test_reserve_then_cut_then_truncate():
    device, fs = start()
    write("/sd/f", b"")
    empty = free()
    file = open("/sd/f", "ab")
    file.reserve(200_000)
    reserved = free()
    file.write(blob(150_000, b"r"))
    file.flush()
    assert free() == reserved
    with raises(ENOSPC):
        file.reserve(1 << 40)
    fs = after_cut(device)
    assert fs.stat("/f")[6] == 150_000
    fs.open("/f", "r+b").truncate(0)
    assert fs.statvfs("/")[3] == empty


def test_attributes():
    device, fs = start()
    write("/sd/f", b"content")
    empty = free()
    values = {
        "user.small": b"s",
        "user.ü": b"",
        "user.large": blob(9000, b"v"),
        "user.b": b"b" * 30,
    }
    for name, value in values.items():
        fs.setxattr("/f", name, value)
    with raises(EEXIST):
        fs.setxattr("/f", "user.b", b"", flags.XATTR_CREATE)
    with raises(ENODATA):
        fs.setxattr("/f", "user.none", b"", flags.XATTR_REPLACE)
    with raises(TypeError):
        fs.setxattr("/f", "user.number", 5)
    with raises(ENOSPC):
        for _ in range(3):
            fs.setxattr("/f", "user.large", bytes(1_040_000))
    fs.setxattr("/f", "user.large", values["user.large"])
    write("/sd/f", b"changed")
    fs = remount(device)
    assert {name: fs.getxattr("/f", name) for name in fs.listxattr("/f")} == values
    for name in values:
        fs.removexattr("/f", name)
    with raises(ENODATA):
        fs.getxattr("/f", "user.small")
    assert free() == empty and read("/sd/f") == b"changed"
    assert_sound(device)


def test_undelete():
    device, fs = start()
    os.mkdir("/sd/d")
    for content in (b"first", b"second!"):
        write("/sd/d/f", content)
        fs.trash("/d/f")
    assert os.listdir("/sd/d") == [] and sorted(e[2] for e in fs.listtrash("/d")) == [5, 7]
    with raises(ENOTEMPTY):
        os.rmdir("/sd/d")
    with raises(EISDIR):
        fs.trash("/d")
    fs = remount(device)
    fs.undelete("/d/f")
    assert read("/sd/d/f") == b"second!"
    with raises(EEXIST):
        fs.undelete("/d/f")
    fs.purge("/d/f")
    with raises(ENOENT):
        fs.purge("/d/f")
    assert fs.listtrash("/d") == [] and read("/sd/d/f") == b"second!"
    assert_sound(device)


def test_a_rewrite_shows_the_old_until_it_is_flushed():
    device, fs = start()
    write("/sd/config", b"old")
    file = open("/sd/config", "wb")
    file.write(blob(9000, b"n"))
    write("/sd/other", b"a commit")
    assert after_cut(device).open("/config", "rb").read() == b"old"
    assert read("/sd/config") == blob(9000, b"n")
    fs.sync()
    assert after_cut(device).open("/config", "rb").read() == blob(9000, b"n")
    assert_sound(device)


def test_bystanders_do_not_publish_a_rewrite():
    device, _ = start()
    write("/sd/config", b"old")
    earlier, file = open("/sd/config", "ab"), open("/sd/config", "wb")
    earlier.close()
    for i in range(20):
        os.mkdir("/sd/%d" % i)
        os.ilistdir("/sd/%d" % i)
        open("/sd/%d/f" % i, "w")
    assert after_cut(device).open("/config", "rb").read() == b"old"
    file.close()
    assert after_cut(device).open("/config", "rb").read() == b""


def test_unfinished_work_does_not_pile_up():
    device, fs = start(4 << 20)
    for i in range(45):
        os.mkdir("/sd/d%d" % i)
        fs.chflags("/d%d" % i, 0)
        path = "/sd/d%d/" % i + "n" * 4000
        writer, reader = open(path, "wb"), open(path, "rb")
        writer.write(bytes(5000))
        writer.write(bytes(5000))
        writer.close()
        reader.close()
    assert after_cut(device).stat("/d0/" + "n" * 4000)[6] == 10000
    assert_sound(device)


def test_a_rewrite_with_no_room_keeps_the_old():
    device, _ = start(512 << 10)
    write("/sd/big", blob(300_000, b"o"))
    reader = open("/sd/big", "rb")
    with raises(ENOSPC):
        with open("/sd/big", "wb") as file:
            for _ in range(300):
                file.write(bytes(1000))
    assert read("/sd/big") == reader.read() == blob(300_000, b"o")
    with raises(ENOSPC):
        while True:
            write("/sd/filler", bytes(200), "ab")
    write("/sd/big", b"")
    write("/sd/big", blob(290_000, b"n"))
    assert_sound(device)


def test_the_checker_repairs_on_the_board():
    device, fs = start()
    os.mkdir("/sd/d")
    os.mkdir("/sd/d/sub")
    for name in ("d/a", "d/sub/b", "c"):
        write("/sd/" + name, blob(3000, name.encode()))
    fs.link("/c", "/c2")
    fs.setxattr("/c", "user.big", bytes(5000))
    size = os.statvfs("/sd")[0]
    at = os.stat("/sd/d")[1] * size
    lost = [os.stat("/sd/d/" + name)[1] for name in ("a", "sub")]
    os.umount("/sd")
    sector = bytearray(device.sectors[at // 512])
    sector[at % 512 : at % 512 + 8] = b"ruined!!"
    device.writeblocks(at // 512, sector)
    device.writeblocks(max(size // 512, 1), bytes(512) if size > 256 else device.sectors[1])
    found = check(device, repair=True, surface=True, memory=256)
    assert "/d" in [finding.path for finding in found] and all(f.repaired for f in found)
    mount(device)
    assert read("/sd/lost+found/#%d" % lost[0]) == blob(3000, b"d/a")
    assert read("/sd/lost+found/#%d/b" % lost[1]) == blob(3000, b"d/sub/b")
    assert_sound(device)
