"""LanyFS, judged by a walk of its own that accounts for every block."""

import struct

import pytest

from lean_mpy import flags
from lean_mpy.lany import LanyVfs
from lean_tools.sim import MemoryDevice
from support import workloads
from support.judge import SOAK
from support.model import Driver, breach, view


def audit(device, name_at=104):
    """Return each path's block, having checked that every block has exactly one use."""
    size, width = 1 << device.sectors[0][12], device.sectors[0][14]

    def read(block):
        raw = bytearray(size)
        device.readblocks(block * size // 512, raw)
        return bytes(raw)

    def slots(raw, at):
        found = (raw[i : i + width] for i in range(at, size - width + 1, width))
        return [int.from_bytes(slot, "little") for slot in found if any(slot)]

    def chain(block):
        members = []
        while block:
            assert read(block)[0] in (0x70, 0x80)
            members += [block, *slots(read(block), 16)]
            last, block = block, struct.unpack_from("<Q", read(block), 8)[0]
        return members, last if members else 0

    root, total, head, tail, count = struct.unpack_from("<5Q", read(0), 16)
    free, last = chain(head)
    assert (len(free), last) == (count, tail)
    used = [0, *free, *chain(struct.unpack_from("<Q", read(0), 104)[0])[0]]
    found, todo = {}, [(None, root)]
    while todo:
        base, block = todo.pop()
        used.append(block)
        raw = read(block)
        if raw[0] == 0x80:
            todo += [(None, below) for below in slots(raw, 5)] if raw[4] else []
            used += [] if raw[4] else slots(raw, 5)
            continue
        path = "" if block == root else base + "/" + raw[name_at:].split(b"\0")[0].decode()
        found[path] = raw
        left, right, content = struct.unpack_from("<3Q", raw, 8)
        todo += [link for link in ((base, left), (base, right), (path, content)) if link[1]]
    assert sorted(used) == list(range(total))
    return found


@pytest.mark.parametrize("seed", range(256 if SOAK else 32))
def test_against_the_model(seed):
    device = MemoryDevice(2 << 20)
    LanyVfs.mkfs(device, block_size=512 << seed // 8 % 4, address_bytes=1 + seed % 8)
    driver = Driver(lambda: LanyVfs(device), transactional=False)
    for op in workloads.portable_ops(seed, 250):
        driver.run(op)
    seen = view(driver.fs, extras=False)
    assert breach(seen, driver.model.promise()) is None
    assert audit(device).keys() == {"", *seen}


@pytest.mark.parametrize("name", ["lany14-512-a2", "lany14-4096-a3"])
def test_fills_the_authors_volumes(name, third_party):
    device, manifest = third_party(name)
    fs = LanyVfs(device)
    assert (fs.getlabel(), fs.statvfs("/")[3]) == (
        manifest["label"],
        manifest["geometry"]["free_blocks"],
    )
    piece, pieces = workloads.blob(manifest["geometry"]["block_size"], b"p"), 0
    with pytest.raises(OSError, match="28"), fs.open("/fill", "wb") as file:
        while True:
            file.write(piece)
            pieces += 1
    fs.umount()
    audit(device)
    assert fs.statvfs("/")[3] < 2 and fs.open("/fill", "rb").read() == piece * pieces
    fs.remove("/fill")
    assert fs.statvfs("/")[3] == manifest["geometry"]["free_blocks"]
    audit(device)


def test_three_levels_of_extenders_and_a_bad_chain():
    device = MemoryDevice(3 << 20)
    LanyVfs.mkfs(device, address_bytes=8, bad_blocks=range(100, 300))
    fs = LanyVfs(device)
    data = workloads.blob(63 * 63 * 512 + 999, b"d")
    with fs.open("/f", "w+b") as file:
        file.write(data)
        assert fs.open("/f", "rb").read() == data
        file.truncate(70 * 512 + 1)
    assert fs.open("/f", "rb").read() == data[: 70 * 512 + 1]
    assert not device.sectors.keys() & set(range(100, 300))
    audit(device)


@pytest.mark.parametrize("backwards", [False, True])
def test_sorted_names_need_no_recursion(backwards):
    device = MemoryDevice(1 << 20)
    LanyVfs.mkfs(device)
    fs = LanyVfs(device)
    names = [f"{i:04}" for i in range(150)]
    for name in sorted(names, reverse=backwards):
        fs.mkdir(name)
    assert [entry[0] for entry in fs.ilistdir("/")] == names


@pytest.mark.parametrize(("name_at", "lesser_at", "hidden"), [(104, 16, 4), (120, 8, 2)])
def test_writes_what_the_volume_uses(name_at, lesser_at, hidden):
    device = MemoryDevice(1 << 20)
    LanyVfs.mkfs(device)
    root = bytearray(device.sectors[1])
    root[104:140] = (bytes(name_at - 104) + b"LANYFSROOT").ljust(36, b"\0")
    device.writeblocks(1, root)
    fs = LanyVfs(device)
    fs.mkdir("/m")
    assert audit(device, name_at)["/m"][2] == 1
    fs.mkdir("/a")
    fs.chflags("/a", flags.HIDDEN)
    fs.utime("/a", (0, 1_709_210_096.5))
    found = audit(device, name_at)
    assert found["/m"][lesser_at] and found["/m"][2] == 2 and found["/a"][name_at - 2] == hidden
    assert struct.unpack_from("<HBBBBBxI", found["/a"], 72) == (2024, 2, 29, 12, 34, 56, 5 * 10**8)
    assert fs.stat("/a")[8] == 1_709_210_096 and [e[0] for e in fs.ilistdir("/")] == ["m"]
    with pytest.raises(OSError, match="none of"):
        fs.mkdir("/what?")
