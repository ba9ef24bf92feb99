"""Block devices of every habit, and cards that hold something else."""

import os

from harness import EIO, ENODEV, EROFS, assert_sound, mount, raises, read, remount, write

from lean_mpy import LeanVfs
from lean_tools.sim import MemoryDevice


def card(size=1 << 20, sector_size=512):
    device = MemoryDevice(size, sector_size)
    LeanVfs.mkfs(device)
    return device


class Reader:
    def __init__(self, device):
        self.readblocks = device.readblocks
        self.count = lambda: device.sector_count


class OldProtocol(Reader):
    def __init__(self, device):
        super().__init__(device)
        self.writeblocks = device.writeblocks
        self.sync = lambda: device.ioctl(3, 0)


class Answering:
    """Returns `result` from reads and writes, or raises it; `other` from ioctls but the count."""

    def __init__(self, device, result=None, other=None):
        self.device, self.result, self.other = device, result, other

    def _answer(self, action, sector, buf):
        if isinstance(self.result, BaseException):
            raise self.result
        if self.result is True or (not self.result and self.result is not False):
            action(sector, buf)
        return self.result

    def readblocks(self, sector, buf):
        return self._answer(self.device.readblocks, sector, buf)

    def writeblocks(self, sector, buf):
        return self._answer(self.device.writeblocks, sector, buf)

    def ioctl(self, op, arg):
        return self.device.sector_count if op == 4 else self.other if op == 3 else None


def test_sector_sizes():
    for sector_size in (512, 1024, 2048, 4096):
        device = card(sector_size=sector_size)
        mount(device)
        write("/sd/f", b"x" * 10000)
        remount(device)
        assert read("/sd/f") == b"x" * 10000 and os.statvfs("/sd")[0] == sector_size
        assert_sound(device)


def test_old_protocol_and_read_only_devices():
    device = card()
    device.reset_counts()
    mount(OldProtocol(device))
    write("/sd/f", b"data")
    assert device.syncs
    os.umount("/sd")
    mount(Reader(device))
    assert read("/sd/f") == b"data"
    with raises(EROFS):
        write("/sd/f", b"")
    with raises(EROFS):
        LeanVfs.mkfs(Reader(device))


def test_every_way_to_say_success():
    for result, other in ((None, None), (0, 0), (True, True), (0, -1)):
        mount(Answering(card(), result, other))
        write("/sd/f", b"data")
        assert read("/sd/f") == b"data"
        os.umount("/sd")


def test_every_way_to_say_failure():
    for result, code in ((False, EIO), (1, EIO), (-1, EIO), (-110, 110), (OSError(28), 28)):
        device = Answering(card())
        mount(device)
        write("/sd/f", b"safe")
        file = open("/sd/f", "ab")
        file.write(b" lost")
        device.result = result
        with raises(code):
            file.flush()
        device.result = None
        with raises(EIO):
            file.flush()
        assert read("/sd/f") == b"safe"
        assert_sound(device)


def test_a_failed_sync_is_an_error():
    for answer in (False, -5, 1):
        device = Answering(card())
        mount(device)
        device.other = answer
        with raises(EIO):
            write("/sd/f", b"x")
        device.other = None
        os.umount("/sd")


def test_a_blank_card_is_formatted_only_when_asked():
    device = MemoryDevice(1 << 20)
    with raises(ENODEV, "blank"):
        mount(device)
    assert device.writes == 0
    os.mount(LeanVfs(device), "/sd", mkfs=True)
    write("/sd/f", b"kept")
    os.umount("/sd")
    os.mount(LeanVfs(device), "/sd", mkfs=True)
    assert read("/sd/f") == b"kept"


def test_smallest_card():
    device = card(64 << 10)
    mount(device)
    write("/sd/f", b"x" * 30000)
    assert_sound(device)


def test_two_terabytes_and_a_file_over_four_gigabytes():
    class Sparse(MemoryDevice):
        def writeblocks(self, sector, buf):
            if len(buf) < 16384:  # Longer ones are all zeros, which it reads anyway.
                super().writeblocks(sector, buf)

    zeros = bytes(1 << 20)
    device = Sparse(2 << 40)
    calls = []
    LeanVfs.mkfs(device, progress=lambda done, total: calls.append((done, total)))
    assert calls[-1][0] == calls[-1][1] > 1
    fs = mount(device)
    assert os.statvfs("/sd")[2] == (2 << 40) // 512 - 8192
    empty = os.statvfs("/sd")[3]
    fs._guard.volume.allocator.cursor = (1 << 32) - (6 << 20)  # Near the end, so that it wraps.
    with open("/sd/big", "wb") as file:
        for _ in range(4100):
            file.write(zeros)
        file.write(b"the end")
    fs = LeanVfs(device)  # As after a cut: an unmount would sum a million bitmap sectors.
    assert fs.stat("/big")[6] == (4100 << 20) + 7
    with fs.open("/big", "r+b") as file:
        file.seek(-9, 2)
        assert file.read() == b"\0\0the end"
    fs.remove("/big")
    assert fs.statvfs("/")[3] == empty
    device.sector_count = 0  # The card is gone, so the harness cannot unmount it either.


def test_partition_tables():
    for table in ("mbr", "gpt"):
        device = MemoryDevice(2 << 20)
        LeanVfs.mkfs(device, partition=table, label="FIRST")
        LeanVfs.mkfs(device, partition=1, label="AGAIN", block_size=1024)
        assert LeanVfs(device).getlabel() == mount(device, partition=1).getlabel() == "AGAIN"
        with raises(ENODEV, "no partition 2"):
            LeanVfs(device, partition=2).mount()
        assert_sound(device)
