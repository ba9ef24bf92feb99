"""Work that takes every deep path, for test_stack.py. Prints what calls.py saw."""

import json

import calls
from harness import EIO, ENOSPC, raises

from lean_mpy import LeanVfs
from lean_ports.sdspi import SDCard
from lean_tools.sim import MemoryDevice, SimulatedCard
from support import workloads
from support.model import Driver

_SYNC = 3
_JOURNAL = b"lean-mpy journal"


class Device(MemoryDevice):
    """Shows on the stack as "device", where the driver would. That is slow, so it runs apart."""

    lost_writes = 0
    writes_left = -1

    def starts(self):
        calls.leave(calls.enter("device"))
        return 1

    def readblocks(self, sector, buf):
        self.starts()
        super().readblocks(sector, buf)

    def writeblocks(self, sector, buf):
        self.starts()
        self.writes_left -= 1
        if not self.writes_left:
            raise OSError(EIO)
        super().writeblocks(sector, buf)

    def ioctl(self, op, arg):
        self.starts()
        return super().ioctl(op, arg)


def formatted(size, **options):
    device = Device(size)
    LeanVfs.mkfs(device, **options)
    return device


def play(device, ops, buffer_size, cut_every=0):
    """After a cut, the call that comes next must recover first."""
    driver = Driver(lambda: LeanVfs(device, buffer_size=buffer_size, verify=True))
    for i, op in enumerate(ops):
        if cut_every and i % cut_every == 0:
            device.writes_left = 1 + i % 5
        try:
            driver.call(op)
        except OSError:
            pass  # Refusals and faults have paths of their own.
    device.writes_left = -1
    return driver.fs


def large_directory():
    """Its blocks alternate with its files', so it needs indirect blocks as well as an index."""
    names = ["/d/%d" % (i * 37 % 100) + "n" * 900 for i in range(100)]
    ops = [("mkdir", "/d")]
    for name in names:
        ops += workloads.put(name, b"x", "a")
    for name in names[::9]:
        ops += workloads.put(name, bytes(3000)) + [("rename", name, name + "+"), ("mkdir", name)]
        ops += [("link", name + "+", name + "l"), ("symlink", "t" * 900, name + "s")]
        ops += [("trash", name + "l"), ("undelete", name + "l"), ("trash", name + "l")]
        ops += [("purge", name + "l"), ("rename", name + "s", name + "+"), ("rmdir", name)]
        ops += [("setxattr", "/d", "user.a", bytes(2000)), ("remove", name + "+"), ("remount",)]
    return ops


def fragmented_file(block_size):
    setup, work = workloads.fragments(50, block_size)
    setup += [("setxattr", "/x", "user.a", bytes(900))]
    rewrite = [("open", 2, "/x", "w"), ("write", 2, bytes(9000)), ("rename", "/x", "/w")]
    return setup + work[:-1] + rewrite + [("close", 2)] + setup + work


def other_calls(fs):
    with fs.open("/x", "a+") as file:
        for _ in range(300):
            print("é" * 30, 1.5, file=file)
        file.seek(0)
        assert json.dumps([file.readline(), file.read(700), file.readlines(), file.read()])
        file.seek(40_000, 2)
        json.dump(list(range(500)), file)
    with fs.open("/x", "r+b") as file:
        file.seek(50_000, 2)
        file.write(bytes(20_000))
        file.seek(0)
        file.readinto(bytearray(9000))
        file.seek(1024 - 200)  # A whole sector, past the inode.
        file.readinto(bytearray(4096))
        file.truncate(200_000)
    fs.chdir("/d")
    name = next(fs.ilistdir())[0]
    for path in ("/d", name):
        assert list(fs.ilistdir(path)) if path == "/d" else fs.lstat(path)
        assert fs.stat(path) and fs.statvfs(path) and fs.times_ns(path)
        fs.chown(path, 1, 1)
        fs.utime(path, (1, 2))
        fs.chflags(path, fs.getflags(path))
    assert fs.getxattr("/d", fs.listxattr("/d")[0]) and not list(fs.listtrash("/d"))
    with raises(ENOSPC), fs.open("/x", "wb") as file:
        while True:
            file.write(bytes(200_000))
    fs.umount()


def every_kind_of_work(buffer_size, **options):
    block_size = options.get("block_size", 512)
    usual = workloads.mixed() + workloads.names() + workloads.attributes() + workloads.rewrites()
    usual += workloads.settings() + workloads.bursts()
    for cut_every in (0, 7):
        for ops in (usual, workloads.random_ops(cut_every, 300)):
            play(formatted(512 << 10, **options), ops, buffer_size, cut_every)
        play(formatted(64 << 10, **options), workloads.random_ops(1, 200), buffer_size, cut_every)
        device = formatted(2 << 20, **options)
        fs = play(device, large_directory() + fragmented_file(block_size), buffer_size, cut_every)
        if not cut_every:
            fs.open("/x", "wb").write(bytes(3000))  # A rewrite for recovery to undo.
            fs.mkdir("/logs")
            first_calls(device)
            other_calls(fs)


def first_calls(device):
    """Whichever call comes first has to recover the volume, and perhaps give it a new journal."""
    for ops in (
        [("statvfs", "/")],
        [("mkdir", "/d")],
        [("remove", "/latest")],
        [("setxattr", "/logs", "user.a", b"x")],
        workloads.put("/config", b"x"),
        [("sync",)],
        [("mount",)],
    ):
        twin = Device(device.sector_count * 512)
        twin.sectors = device.sectors.copy()
        play(twin, ops + [("remount",)], 4096)


def older_card(path):
    with open(path, "rb") as file:
        raw = file.read()
    device = Device(len(raw))
    device.writeblocks(0, raw)
    first_calls(device)
    sector = raw.index(_JOURNAL) // 512
    for spoilt in (device.sectors[sector].replace(_JOURNAL, _JOURNAL.upper()), bytes(512)):
        device.writeblocks(sector, spoilt)
        first_calls(device)


def restarting_driver():
    card = SimulatedCard(MemoryDevice(1 << 20))
    sd = SDCard(card.spi, card.cs, verify=True, ticks_ms=card.ticks_ms)
    buf = bytearray(1024)
    for call in (lambda: sd.readblocks(0, buf), lambda: sd.writeblocks(0, buf), sd.starts):
        before = sd.starts()
        card.power_on()
        call()
        sd.ioctl(_SYNC, 0)
        assert sd.starts() == before + 1


def main(cards):
    every_kind_of_work(4096, block_size=256)
    every_kind_of_work(10240)
    every_kind_of_work(10240, block_size=256, extent_checksums=True)
    for path in cards:
        older_card(path)
    restarting_driver()
    print(json.dumps([calls.deepest, {name: list(found) for name, found in calls.callees.items()}]))
