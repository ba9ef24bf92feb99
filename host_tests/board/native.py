"""What needs the unix port: viper, threads, the heap lock, and VfsFat to compare with."""

import _thread
import array
import gc
import os
import sys
import time

import micropython
from harness import EBUSY, EIO, ENODEV, assert_sound, fresh, mount, raises, read, write

from lean_mpy import LeanVfs
from lean_mpy.lean.names.directory import encode_entry
from lean_mpy.platform import (
    kernels,
    kernels_bytecode,
    kernels_viper,
    scans,
    scans_bytecode,
    scans_viper,
)
from lean_ports import crc_bytecode, crc_viper
from lean_ports.sdspi import SDCard
from lean_tools.sim import MemoryDevice, SimulatedCard
from lean_tools.sim.card import registers
from lean_tools.sim.faults import Noise
from support.workloads import blob


def test_kernels_match_their_twins():
    assert kernels.twin is kernels_viper and scans.twin is scans_viper
    noise = Noise(1)
    for _ in range(150):
        data = noise.garbage(300) if noise.below(4) else bytes((0xFF,)) * 300
        start, end = sorted((noise.below(60) * 4, noise.below(60) * 4))
        odd, value = noise.below(40), noise.below(2)
        results = []
        for twin, scan in ((kernels_viper, scans_viper), (kernels_bytecode, scans_bytecode)):
            a, b, c, d, total = [bytearray(data) for _ in range(5)]
            twin.copy(a, odd, bytes(reversed(data)), start, end - start + value)
            scan.add64(c, 1_000_000_000 - odd)
            twin.zero(b, start, end)
            scan.flip_bits(c, odd, odd + end)
            twin.checksum(total, 8, d, start, end)
            twin.digest(total, d, start, end)
            found = scan.skip_bits(d, odd, odd + end, value), twin.get32(d, start)
            zeros = [scan.is_zero(b, start, end + more) for more in (0, 4)]
            results.append((a, b, c, total, found, zeros))
        assert results[0] == results[1]


def test_name_scan_matches_its_twin():
    noise = Noise(2)
    for _ in range(300):
        names = [noise.garbage(1 + noise.below(30)) for _ in range(12)]
        data = bytearray(b"".join(encode_entry(5, noise.below(4), name) for name in names))
        data[noise.below(len(data))] = noise.below(256)
        name = (names + [b""])[noise.below(13)]
        args = (data, 0, noise.below(len(data)), name, len(name))
        assert scans_viper.skip_entries(*args) == scans_bytecode.skip_entries(*args)


def test_crcs_match_their_twins():
    noise = Noise(3)
    for offset in range(40):
        data = noise.garbage(560)
        for twin in (crc_viper, crc_bytecode):
            frame = bytearray(520)
            twin.copy_sector(frame, 4, data, offset)
            assert frame == bytes(4) + data[offset : offset + 512] + bytes(4)
            expected = registers.crc16(data[offset : offset + 512])
            assert twin.fold_crc16(frame, 4) == int.from_bytes(expected, "big")
            assert twin.crc7(data, offset, offset + 5) == registers.crc7(data[offset : offset + 5])
    assert crc_viper.crc7(b"\x40\0\0\0\0", 0, 5) == 0x95
    assert crc_viper.fold_crc16(bytearray(b"\xff" * 512), 0) == 0x7FA1


class Ram:
    """A device that allocates nothing."""

    def __init__(self, size):
        self.data = bytearray(size)

    def readblocks(self, sector, buf):
        kernels.copy(buf, 0, self.data, sector * 512, len(buf))

    def writeblocks(self, sector, buf):
        kernels.copy(self.data, sector * 512, buf, 0, len(buf))

    def ioctl(self, op, arg):
        return len(self.data) // 512 if op == 4 else None


def test_steady_logging_allocates_nothing():
    for buffer_size in (4096, 10240):
        device = Ram(16 << 20)
        LeanVfs.mkfs(device)
        mount(device, buffer_size=buffer_size)
        files = [open("/sd/%d" % i, "a+b") for i in range(2)]
        pieces = (blob(64, b"r"), bytearray(700), bytes(4096), array.array("H", range(90)))
        pieces += (memoryview(bytes(9)),)
        buf = bytearray(333)
        for rounds in (1, 400):  # Two files in turn grow into several indirect blocks.
            if rounds > 1:
                micropython.heap_lock()
            try:
                for turn in range(rounds):
                    if turn == 9:
                        time.sleep_ms(260)  # A slow logger's flush checks the card first.
                    for file in files:
                        for piece in pieces:
                            file.write(piece)
                        file.flush()
                files[0].seek(0)
                while files[0].readinto(buf):
                    pass
            finally:
                if rounds > 1:
                    micropython.heap_unlock()
        assert files[0].tell() == 401 * (64 + 700 + 4096 + 180 + 9) and files[0]._node.table
        assert_sound(device)


def test_the_first_flush_after_an_open_needs_no_heap():
    device = Ram(1 << 20)
    LeanVfs.mkfs(device)
    mount(device)
    write("/sd/log", b"a")
    before = os.stat("/sd/log")[8]
    with open("/sd/log", "ab") as log:
        micropython.heap_lock()
        try:
            log.write(b"b")
            log.flush()
        finally:
            micropython.heap_unlock()
        assert 0 <= os.stat("/sd/log")[8] - before < 60
    assert read("/sd/log") == b"ab"


def test_the_driver_allocates_nothing():
    class Replay:
        """Plays back what a card answered, since the simulator itself allocates."""

        def __init__(self, spi):
            self.spi, self.tape, self.at = spi, [], None
            self.init = spi.init

        def write(self, buf):
            if self.at is None:
                self.spi.write(buf)

        def readinto(self, buf, fill):
            if self.at is None:
                self.spi.readinto(buf, fill)
            self.heard(buf)

        def write_readinto(self, source, buf):
            if self.at is None:
                self.spi.write_readinto(source, buf)
            self.heard(buf)

        def heard(self, buf):
            if self.at is None:
                self.tape.append(bytes(buf))
            else:
                kernels.copy(buf, 0, self.tape[self.at], 0, len(buf))
                self.at += 1

    card = SimulatedCard(MemoryDevice(1 << 20))
    bus = Replay(card.spi)
    sd = SDCard(bus, lambda level: bus.at is None and card.cs(level))
    data, back, one = blob(4096, b"d"), bytearray(4096), bytearray(512)

    def work():
        sd.writeblocks(8, data)
        sd.ioctl(3, 0)
        sd.readblocks(8, back)
        sd.readblocks(3, one)

    bus.tape = []
    work()
    bus.at, back[:] = 0, bytes(4096)
    micropython.heap_lock()
    try:
        work()
    finally:
        micropython.heap_unlock()
    assert back == data and bus.at == len(bus.tape)


def test_ten_thousand_dropped_handles():
    device = Ram(1 << 20)
    LeanVfs.mkfs(device)
    mount(device)
    used = []
    for _ in range(2):
        for i in range(5000):
            open("/sd/%d" % (i % 25), "ab").write(b".")
        gc.collect()
        used.append(gc.mem_alloc())
    assert used[1] - used[0] < 4000 and read("/sd/0") == b"." * 400


def test_threads_take_turns():
    device = fresh()
    shared = open("/sd/shared", "ab")
    finished = []

    def worker(tag):
        try:
            with open("/sd/" + tag, "ab") as own:
                for i in range(400):
                    shared.write(tag.encode() * 10)
                    own.write(b"%04d" % i)
                    if i % 9 == 0:
                        own.flush()
        finally:
            finished.append(tag)

    for tag in "ab":
        _thread.start_new_thread(worker, (tag,))
    while len(finished) < 2:
        time.sleep_ms(5)
    data = read("/sd/shared")
    assert (
        sorted(data[i : i + 10] for i in range(0, 8000, 10))
        == [b"a" * 10] * 400 + [b"b" * 10] * 400
    )
    assert read("/sd/a") == read("/sd/b") == b"".join(b"%04d" % i for i in range(400))
    assert_sound(device)


def test_reentry_from_a_callback_raises():
    device = fresh()
    file = open("/sd/f", "ab")
    refusals = []

    def callback(_):
        with raises(EBUSY):
            file.write(b"intruder")
        with raises(EBUSY):
            os.remove("/sd/f")
        refusals.append(1)

    def interrupted(sector, buf):
        micropython.schedule(callback, None)
        MemoryDevice.writeblocks(device, sector, buf)

    device.writeblocks = interrupted
    for _ in range(20):
        file.write(b"ro")
        file.write(b"w")
        file.flush()
    del device.writeblocks
    assert len(refusals) >= 20 and read("/sd/f") == b"row" * 20
    assert_sound(device)


def test_files_behave_as_on_fat():
    def observe(fs):
        os.mount(fs, "/sd")
        with open("/sd/t", "w") as file:
            print("é€" * 200, 1.5, [None], file=file)
            file.write("😀\r\nlast")
        seen = [list(open("/sd/t")), list(open("/sd/t", "rb")), os.stat("/sd/t")[6]]
        for mode in ("r", "rb"):
            with open("/sd/t", mode) as file:
                seen += [file.read(201), file.tell(), file.readline(), file.seek(-4, 2)]
                seen += [file.read(99), file.read(), file.readline(), file.readinto(bytearray(3))]
        seen += [entry[:2] + entry[3:] for entry in os.ilistdir("/sd")]
        os.umount("/sd")
        return seen

    fat, lean = MemoryDevice(1 << 20), MemoryDevice(1 << 20)
    os.VfsFat.mkfs(fat)
    LeanVfs.mkfs(lean)
    assert observe(LeanVfs(lean)) == observe(os.VfsFat(fat))


def test_fat_is_named_and_neither_format_haunts_the_other():
    for size in (4 << 20, 80 << 20):
        device = MemoryDevice(size)
        LeanVfs.mkfs(device)
        os.VfsFat.mkfs(device)
        device.reset_counts()
        with raises(ENODEV, "FAT"):
            mount(device)
        assert device.writes == 0
        LeanVfs.mkfs(device)
        with raises(OSError):
            os.mount(os.VfsFat(device), "/sd")


def test_fat_works_on_our_driver():
    card = SimulatedCard(MemoryDevice(4 << 20))
    sd = SDCard(card.spi, card.cs)
    os.VfsFat.mkfs(sd)
    os.mount(os.VfsFat(sd), "/sd")
    write("/sd/f", blob(20000, b"f"))
    card.power_on()
    assert os.VfsFat(SDCard(card.spi, card.cs)).open("f", "rb").read() == blob(20000, b"f")
    assert card.violations == []


def test_a_read_error_during_import_is_not_the_end_of_the_file():
    device = fresh()
    write("/sd/half.py", "A = 1\n" + "#" * 40000 + "\nA = 2  # last\n")
    os.umount("/sd")
    bad = [sector for sector, data in device.sectors.items() if b"# last" in data]

    def failing(first, buf):
        if any(first <= sector < first + len(buf) // 512 for sector in bad):
            raise OSError(EIO)
        MemoryDevice.readblocks(device, first, buf)

    mount(device)
    device.readblocks = failing
    sys.path.append("/sd")
    try:
        with raises(EIO):
            __import__("half")
    finally:
        sys.path.pop()
