"""Exact counts of card commands, which must not grow with what is stored."""

import pytest

from lean_mpy import LeanVfs
from lean_tools.sim import MemoryDevice
from support import judge


def counted(device, work):
    device.reset_counts()
    work()
    return device.reads, device.writes


def test_a_flushed_row_is_one_write_and_no_read():
    device = MemoryDevice(1 << 20)
    LeanVfs.mkfs(device)
    file = judge.mounted(device).open("/log", "ab")
    for _ in range(6):
        cost = counted(device, lambda: (file.write(bytes(32)), file.flush()))
    assert cost[0] <= 1 and cost[1] == 1  # The read is the check for a changed card, after a pause.


def test_boot_free_space_and_patching_cost_the_same_on_a_half_full_card():
    costs = []
    for stored in (1 << 20, 2 << 30):
        device = MemoryDevice(4 << 30)
        LeanVfs.mkfs(device)
        fs = judge.mounted(device)
        with fs.open("/big", "ab") as file:
            file.write(b"header")
            file.reserve(stored)
        for i in range(5):
            fs.mkdir(f"/{i}")

        def boot(device=device):
            fs = judge.mounted(device)
            fs.statvfs("/")
            for path, mode in (("/log", "a"), ("/big", "r+")):
                with fs.open(path, mode) as file:
                    file.write("row")

        costs.append(sum(counted(device, boot)))
    assert abs(costs[1] - costs[0]) <= 3 and costs[1] < 50


def test_lookups_in_a_large_directory():
    device = MemoryDevice(8 << 20)
    LeanVfs.mkfs(device)
    fs = judge.mounted(device)
    for i in range(1000):
        fs.open(f"/sensor-{i:04}.csv", "w").close()
    reads, _ = counted(device, lambda: [fs.stat(f"/sensor-{i * 37:04}.csv") for i in range(25)])
    assert reads < 4 * 25


@pytest.mark.parametrize("used", [1 << 20, 2 << 30, 3900 << 20])
def test_a_wake_that_rewrites_its_state_reads_little_however_full_the_card(used):
    device = MemoryDevice(4 << 30)
    LeanVfs.mkfs(device)

    def wake():
        fs = judge.mounted(device)
        for path, mode in (("/log", "a"), ("/state", "w")):
            with fs.open(path, mode) as file:
                file.write("row\n")
        device.reset_counts()
        fs.umount()
        return device.sectors_read

    wake()
    fs = judge.mounted(device)
    with fs.open("/old logs", "ab") as file:
        file.reserve(used)
    fs.umount()
    assert max(wake() for _ in range(4)) <= 12


@pytest.mark.thorough
def test_ten_thousand_names_made_in_order():
    device = MemoryDevice(16 << 20)
    LeanVfs.mkfs(device)
    fs = judge.mounted(device)

    def create(first, count):
        device.reset_counts()
        for i in range(first, first + count):
            fs.open(f"/row-{i:05}.csv", "w").close()
        return device.sectors_read

    create(0, 8000)
    assert create(8000, 2000) < 2 * 2000  # The directory has over 500 sectors by now.
    device.reset_counts()
    for i in range(100):
        fs.stat(f"/row-{i * 97:05}.csv")
    assert device.sectors_read < 16 * 100


def test_rewriting_a_small_file_leaves_the_bitmap_alone():
    device = MemoryDevice(1 << 20)
    LeanVfs.mkfs(device)
    fs = judge.mounted(device)

    def save(text):
        with fs.open("/state", "w") as file:
            file.write(text)

    save("x" * 600)
    fs.umount()
    before = judge.assert_plain_lean(device).files["/state"]
    fs = judge.mounted(device)
    save("y" * 600)
    assert counted(device, lambda: save("z" * 700))[1] == 1
    fs.umount()
    after = judge.assert_plain_lean(device).files["/state"]
    assert (after.data, after.extents) == (b"z" * 700, before.extents)


@pytest.mark.parametrize("size", [64, 512, 1000])
def test_appends_in_a_row_go_out_in_long_commands(size):
    device = MemoryDevice(1 << 20)
    LeanVfs.mkfs(device)
    file = judge.mounted(device).open("/log", "wb")
    _, writes = counted(device, lambda: [file.write(bytes(size)) for _ in range(256_000 // size)])
    assert writes <= 500 // 6


def test_a_scan_reads_ahead_though_entries_span_sectors():
    device = MemoryDevice(4 << 20)
    LeanVfs.mkfs(device)
    fs = judge.mounted(device)
    for i in range(1000):
        fs.open(f"/reading-{i:06}.csv", "w").close()  # 64 sectors of entries.
    fs.umount()
    fs.mount()
    assert counted(device, lambda: fs.stat("/reading-000999.csv"))[0] <= 20


def test_umount_reads_little_after_a_file_that_spans_many_bands_is_removed():
    device = MemoryDevice(1 << 30)
    LeanVfs.mkfs(device, band_size=1 << 16)
    fs = judge.mounted(device)
    for path in ("/oldest", "/newer"):
        fs.open(path, "ab").reserve(500 << 20)
    fs.umount()
    fs.remove("/oldest")
    device.reset_counts()
    fs.umount()
    assert device.sectors_read <= 32  # Of 512. Each band's first chunk is one.
