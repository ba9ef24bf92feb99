"""Damaged volumes, with their checksums made right again: right data or a prompt OSError."""

import functools
import struct

import pytest

from lean_mpy import LeanVfs
from lean_mpy.ext2 import Ext2Vfs
from lean_mpy.fsck import check
from lean_mpy.lany import LanyVfs
from lean_mpy.platform.kernels import digest
from lean_tools.sim import MemoryDevice
from lean_tools.sim.faults import Noise
from support import judge, surgery, workloads
from support.model import DIRECTORY, SYMLINK, Driver
from support.neighbours import lean_0_2
from support.oracle import checksum

ROUNDS = 1200 if judge.SOAK else 120
MARGIN = 64
ABSURD = (0, 1, 2, 0x7F, 0xFF, 0xFFFF, 1 << 31, (1 << 32) - 1, 1 << 40, (1 << 64) - 1)


class Budgeted(MemoryDevice):
    """Larger than its volume, and tired of a reader that does not stop."""

    def readblocks(self, first, buf):
        assert self.reads < 60_000, "it hangs"
        super().readblocks(first, buf)


def filled(kind):
    device = MemoryDevice(256 << 10)
    kind.mkfs(device)
    driver = Driver(lambda: kind(device), transactional=False)
    for op in workloads.common() + workloads.put("/big", bytes(40_000)) + [("remount",)]:
        driver.run(op)
    if kind is Ext2Vfs:
        driver.fs.symlink("big", "/s")
    driver.fs.umount()
    return device


@functools.cache
def original(name):
    if name in ("lean", "summed", "journal"):
        card = surgery.populated(256 << 10, extent_checksums=name == "summed").card
        if name == "journal":
            fs = judge.mounted(card)
            fs.open("/a", "wb").write(bytes(999))
            fs.mkdir("/pending")
        return LeanVfs, card
    if name == "0.2":
        return LeanVfs, lean_0_2()[0]
    return {"ext2": Ext2Vfs, "lany": LanyVfs}[name], filled(
        {"ext2": Ext2Vfs, "lany": LanyVfs}[name]
    )


def reseal(device, sector, raw, inode_size):
    if raw[4:8] in (b"NODE", b"INDX", b"LEAN"):
        raw[:4] = struct.pack("<I", checksum(raw[4 : inode_size if raw[4:8] == b"NODE" else 512]))
    elif raw[4:8] == b"LMJ3":
        body = raw + b"".join(
            device.sectors.get(sector + 1 + i, bytes(512)) for i in range(raw[12] & 15)
        )
        raw[:4] = bytes(4)
        digest(raw, body, 4, len(body))


def damaged(source, noise, only=b"", inode_size=200):
    device = Budgeted((source.sector_count + MARGIN) * 512)
    device.sectors = source.sectors.copy()
    # Sectors of structure have zeros in them; the tests' file data has none.
    targets = [n for n, raw in sorted(source.sectors.items()) if raw.count(0) > 99 and only in raw]
    for _ in range(1 + noise.below(3)):
        sector = targets[noise.below(len(targets))]
        raw = bytearray(device.sectors.get(sector, bytes(512)))
        spots = [i for i in range(504) if any(raw[max(i - 4, 0) : i + 1])] or [0]
        width = 1 << noise.below(4)
        at = spots[noise.below(len(spots))] // width * width
        value = (ABSURD + (sector, noise.below(400)) * 3)[noise.below(len(ABSURD) + 6)]
        raw[at : at + width] = struct.pack("<Q", value)[:width]
        reseal(device, sector, raw, inode_size)
        device.writeblocks(sector, raw)
    return device


def tolerant(action, *args):
    try:
        return action(*args)
    except OSError:
        return None


def exercise(fs):
    todo, files = [b""], []
    for base in todo:
        for name, kind, _, _ in tolerant(lambda b=base: list(fs.ilistdir(b + b"/", True))) or ():
            path = base + b"/" + name
            tolerant(fs.stat, path)
            for attribute in tolerant(fs.listxattr, path) or ():
                tolerant(fs.getxattr, path, attribute)
            if kind == DIRECTORY and len(todo) < 40:
                todo.append(path)
            elif kind == SYMLINK:
                tolerant(fs.readlink, path)
            else:
                tolerant(lambda p=path: fs.open(p, "rb").read(100_000))
                files.append(path)
    for i, path in enumerate(files[:12]):
        tolerant(lambda p=path, i=i: fs.open(p, "aw"[i % 2] + "b").write(bytes(700)))
        tolerant(*((fs.rename, path, b"/moved") if i % 3 else (fs.remove, path)))
    for path in reversed(todo[:6]):
        tolerant(fs.mkdir, path + b"/new")
        tolerant(fs.rename, path, b"/elsewhere")
    tolerant(fs.umount)


@pytest.mark.parametrize("name", ["lean", "summed", "journal", "0.2", "ext2", "lany"])
@pytest.mark.thorough_after_first
def test_mounting_and_using(name):
    kind, source = original(name)
    for seed in range(ROUNDS):
        noise = Noise(seed)
        device = damaged(
            source, noise, b"LMJ3" * (name == "journal"), 128 if name == "0.2" else 200
        )
        try:
            exercise(kind(device))
        except Exception as fault:
            raise AssertionError(f"seed {seed}") from fault
        stated = [
            struct.unpack_from("<Q", device.sectors.get(n, bytes(512)), at)[0]
            for n, at in ((1, 96), (0, 24))
        ]
        grown = any(source.sector_count < count <= device.sector_count for count in stated)
        assert grown or name == "ext2" or max(device.sectors) < source.sector_count, seed


def test_the_authors_old_volume(third_party):
    source, _ = third_party("lean06-512")
    for seed in range(ROUNDS // 5):
        exercise(LeanVfs(damaged(source, Noise(seed), b"NODE", 176)))


@pytest.mark.parametrize("name", ["lean", "summed"])
@pytest.mark.thorough_after_first
def test_after_a_repair_a_second_check_finds_nothing(name):
    repaired = 0
    for seed in range(ROUNDS // 2):
        device = damaged(original(name)[1], Noise(seed))
        try:
            judge.mounted(device, True).stat("/")
        except OSError:
            continue
        except Exception as fault:
            raise AssertionError(f"seed {seed}") from fault
        try:
            repaired += bool(check(device, repair=True))
            assert check(device) == []
        except Exception as fault:
            raise AssertionError(f"seed {seed}") from fault
    assert repaired > ROUNDS // 8
