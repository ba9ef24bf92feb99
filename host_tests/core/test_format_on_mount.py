"""`mkfs=True` formats only a card that was read, and is surely blank or surely foreign."""

import struct

import pytest

from lean_mpy import LeanVfs
from lean_tools.sim.faults import Noise
from support import judge, sweep

PAGE = 16384
FAT_BOOT = b"\xeb\x3c\x90MSDOS5.0\0\2\x08\x20\0\2".ljust(510, b"\0") + b"\x55\xaa"
EXT2_MAGIC_AT = 1080
START_AT = 454  # Of the first partition, in an MBR.


def blank(size=1 << 20, fill=b"\0"):
    return sweep.Card(size, fill=fill)


def fat(size=1 << 20):
    card = blank(size)
    card.writeblocks(0, FAT_BOOT)
    card.writeblocks(32, b"data" * 1024)
    return card


def with_a_log(card, **options):
    LeanVfs.mkfs(card, **options)
    fs = judge.mounted(card)
    fs.open("/log", "w").write("rows")
    fs.umount()
    return card


def mount(card):
    card.log = []
    fs = LeanVfs(card)
    fs.mount(False, True)
    return fs


def assert_refused(card):
    with pytest.raises(OSError):
        mount(card)
    assert not any(card.log)


@pytest.mark.parametrize("card", [blank(), blank(fill=b"\xff"), fat(), fat(64 << 20)])
def test_a_blank_or_foreign_card_is_formatted(card):
    mount(card).umount()
    assert judge.assert_plain_lean(card).files == {}


def test_unknown_data_is_not():
    assert_refused(blank(fill=b"some other format "))


def test_a_read_only_mount_never_formats():
    card = blank()
    with pytest.raises(OSError, match="blank"):
        LeanVfs(card).mount(True, True)
    assert not any(card.log)


@pytest.mark.parametrize("bad", [range(2048), range(64), [0], [1], [200]])
@pytest.mark.parametrize("make", [blank, fat])
def test_a_card_that_cannot_be_read_is_not_called_blank(make, bad):
    card = make()
    card.bad = set(bad) | ({0} if make is fat else set())
    assert_refused(card)


@pytest.mark.parametrize("partition", [False, "mbr", "gpt"])
def test_reads_that_fail_for_a_while_never_cost_a_volume(partition):
    good = with_a_log(blank(), partition=partition)
    for start in range(6):
        for length in (1, 3, 4, 9, 40):
            card = good.copy()
            script = [False] * start + [True] * length

            def readblocks(*args, script=script, real=card.readblocks):
                if script and script.pop(0):
                    raise OSError(5, "injected")
                real(*args)

            card.readblocks = readblocks
            try:
                mount(card)
            except OSError:
                pass
            assert not any(card.log), (start, length)


@pytest.mark.parametrize("block_size", [256, 512, 4096])
@pytest.mark.parametrize(("size", "device_size"), [(1, 1), (3, 64), (24, 100)])
def test_the_backup_superblock_is_found_on_a_larger_card_too(block_size, size, device_size):
    card = with_a_log(blank(size << 20), block_size=block_size)
    card.sector_count = device_size << 11
    card.sectors[max(block_size // 512, 1)] = Noise(1).garbage(512)
    assert mount(card).open("/log").read() == "rows"


def test_a_volume_with_both_superblocks_gone_is_not_formatted():
    card = with_a_log(blank())
    del card.sectors[1], card.sectors[card.sector_count - 1]
    assert_refused(card)


def test_a_bitmap_that_resembles_the_magic_of_ext2_is_not_ext2():
    card = with_a_log(blank())
    sector, at = divmod(EXT2_MAGIC_AT, 512)
    card.sectors[sector] = card.sectors[sector][:at] + b"\x53\xef" + card.sectors[sector][at + 2 :]
    card.sectors[1] = bytes(512)
    assert mount(card).open("/log").read() == "rows" and not any(card.log)


# Where DOS, fdisk, and the makers of cards up to 32 GB, 128 GB and beyond put the partition.
@pytest.mark.parametrize("first", [63, 2048, 8192, 16384, 32768, 65536])
@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
def test_a_volume_whose_table_was_ruined_is_not_called_blank(first, fill):
    card = blank(1 << 30)
    entry = struct.pack("<B3xB3xII", 0, 7, first, card.sector_count - first)
    card.writeblocks(0, bytes(446) + entry.ljust(64, b"\0") + b"\x55\xaa")
    with_a_log(card, partition=1)
    card.writeblocks(0, fill * PAGE)
    assert_refused(card)


@pytest.mark.parametrize(("make", "size"), [(blank, 1 << 20), (fat, 1 << 20), (blank, 64 << 20)])
def test_a_format_that_was_cut_is_begun_again(make, size, count_cuts):
    card = make(size)
    start = card.copy()
    mount(card)
    first_mark = next(i for i, entry in enumerate(card.log) if entry)
    cuts = 0
    for index, kind, cut in sweep.cut_cards(start, card.log, ("garbage", "unreadable"), Noise(1)):
        if index == first_mark and kind == "unreadable":
            assert_refused(cut)  # Nothing yet tells it from a failing card.
        elif judge.SOAK or not first_mark + 5 < index < len(card.log) - 12 or index % 150 == 0:
            fs = mount(cut)
            fs.mkdir("/d")
            fs.umount()
            assert [entry[0] for entry in fs.ilistdir("/")] == ["d"], (index, kind)
            cuts += 1
    assert cuts > 15
    count_cuts(cuts)


@pytest.mark.parametrize("bit", [9, 14, 17])
def test_a_table_that_points_beside_its_volume_is_not_formatted(bit):
    card = with_a_log(blank(1 << 30))
    table = bytearray(512)
    card.readblocks(0, table)
    table[START_AT + bit // 8] ^= 1 << bit % 8
    card.writeblocks(0, table)
    assert_refused(card)


@pytest.mark.parametrize(("mib", "superblock_too"), [(3, False), (24, False), (8, True)])
def test_a_volume_at_an_unusual_start_outlives_its_table(mib, superblock_too):
    card, start = blank(128 << 20), mib << 11
    entry = struct.pack("<B3xB3xII", 0, 0xEA, start, 64 << 11)
    card.writeblocks(0, bytes(446) + entry + bytes(48) + b"\x55\xaa")
    with_a_log(card, partition=1)
    for sector in (0, start + 1) if superblock_too else (0,):
        card.writeblocks(sector, bytes(512))
    assert_refused(card)
