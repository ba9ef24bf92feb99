"""The bitmap's checksum and the free count, which are kept without reading the whole bitmap."""

import random

import pytest

from lean_mpy import LeanVfs
from lean_mpy.lean.resize import resize
from lean_tools.sim import MemoryDevice
from support import judge
from support.oracle import Oracle, checksum

# Sector size, block size, blocks in a band.
SHAPES = [(512, 256, 4096), (512, 512, 16384), (512, 256, None), (2048, 256, 8192)]


@pytest.mark.parametrize("seed", range(200 if judge.SOAK else 8))
def test_filling_wrapping_cutting_and_growing(seed):
    """Large reservations make stretches that are full, bare and mixed, in many bands."""
    pick = random.Random(seed)
    sector_size, block_size, band_size = SHAPES[seed % len(SHAPES)]
    device = MemoryDevice((20 << 20) + 4096 * pick.randrange(200), sector_size)
    LeanVfs.mkfs(device, block_size=block_size, band_size=band_size)
    fs = judge.mounted(device)
    for step in pick.choices(("fill", "remove", "cut", "grow", "check"), (9, 5, 2, 1, 3), k=60):
        names = [entry[0] for entry in fs.ilistdir("/")]
        if step == "fill":
            free = (fs.statvfs("/")[3] - 40) * block_size
            if free > 0:
                with fs.open(f"/{pick.randrange(30)}", "ab") as file:
                    file.reserve(min(pick.choice((100, 300_000, 2 << 20, free // 3, free)), free))
        elif step == "remove" and names:
            fs.remove(pick.choice(names))
        elif step == "cut":
            fs = judge.mounted(device)
        elif step != "remove":
            fs.umount()
            if step == "grow":
                device.sector_count += pick.randrange(6000)
                resize(device, None)
            assert Oracle(device).free == fs.statvfs("/")[3]


@pytest.mark.parametrize("chunk_size", [256, 512, 4096])
def test_33_full_chunks_leave_any_sum_as_it_was(chunk_size):
    """The sums that one full chunk changes are those on the way from zero back to zero."""
    sums = [0]
    while len(sums) == 1 or sums[-1]:
        sums.append(checksum(b"\xff" * 4, sums[-1]))
    assert len(sums) == 34
    for total in sums:
        assert checksum(b"\xff" * chunk_size * 33, total) == total
    for total in random.Random(1).sample(range(1 << 32), 50):
        assert checksum(b"\xff" * chunk_size, total) == total


def test_a_full_sector_that_reads_as_zeros_is_not_believed_of_a_foreign_card():
    """The bitmap's checksum is the same either way."""
    device = MemoryDevice(8 << 20)
    LeanVfs.mkfs(device)
    fs = judge.mounted(device)
    fs.open("/kept", "wb").write(b"K" * (5 << 20))
    allocator = fs._guard.volume.allocator
    fs.umount()
    superblock = bytearray(device.sectors[1])
    superblock[32:36] = b"else"  # Another program gives it a label.
    superblock[:4] = checksum(superblock[4:]).to_bytes(4, "little")
    device.sectors[1] = device.sectors[allocator.backup] = bytes(superblock)
    assert device.sectors.pop(allocator.sector(4096)) == b"\xff" * 512
    with pytest.raises(OSError, match="damaged bitmap"):
        judge.mounted(device).open("/new", "wb")
