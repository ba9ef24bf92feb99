"""The ring log as a program uses it."""

import array
import io
import os
import struct

import micropython
from harness import EBADF, EBUSY, EINVAL, EIO, ENODEV, ENOSPC, formatted, raises

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_mpy.ring import Overwritten, RingLog
from lean_ports.sdspi import SDCard
from lean_tools.sim import MemoryDevice, SimulatedCard
from support.rings import contents, without_borrowing


def ring(device, files=3, file_size=2000, **options):
    return RingLog(device, "/a/logs", files=files, file_size=file_size, **options)


def logs(device):
    return contents(device, "/a/logs")


def made(**options):
    device = formatted()
    ring(device, **options).close()
    return device


def read_all(log, position, **options):
    data = b""
    while True:
        piece, position = log.read(position, 300, **options)
        if not piece:
            return data, position
        data += piece


def test_laps_keep_the_newest_rows_whole_and_in_order():
    device = made()
    for boot in range(4):
        with without_borrowing(), ring(device, header="boot,row") as log:
            for i in range(150):
                print(boot, i, "é" * (i % 9), sep=",", file=log)
                if i % 7 == 0:
                    log.flush()
        assert check(device) == []
    files = logs(device)
    assert len(files) == 3 and all(f.startswith(b"boot,row\n") and f[-1] == 10 for f in files)
    assert all(1950 < len(f) <= 2000 for f in files[:-1])
    rows = b"".join([f[9:] for f in files]).decode()
    assert "".join(
        "%d,%d,%s\n" % (b, i, "é" * (i % 9)) for b in range(4) for i in range(150)
    ).endswith(rows)


def test_a_row_moves_whole_however_it_was_sent():
    for pieces in (["x" * 700, "y" * 900, "\n"], ["b\nc" * 2, "d" * 1400 + "\n"]):
        device = made()
        with ring(device) as log:
            log.write("a" * 700 + "\n")
            for piece in pieces:
                log.write(piece)
                log.flush()
        files = logs(device)
        assert b"".join(files).decode() == "a" * 700 + "\n" + "".join(pieces)
        assert len(files) == 2 and files[0][-1] == 10


def test_a_binary_write_is_never_parted():
    for kind in (bytes, bytearray, memoryview, lambda raw: array.array("H", raw)):
        device = made(files=8)
        with ring(device, files=8) as log:
            for i in range(100):
                assert log.write(kind(bytes(range(i % 20, i % 20 + 94)))) == 94
        assert [len(f) for f in logs(device)] == [21 * 94] * 4 + [16 * 94]


def test_a_write_that_no_file_holds_is_parted_between_rows():
    for data in ("".join("row %d\n" % i for i in range(700)), "z" * 5000):
        device = made(files=6)
        with ring(device, files=6, header="h") as log:
            log.write("first\n")
            log.write(data)
        files = logs(device)
        assert b"".join([f[2:] for f in files]).decode() == "first\n" + data
        assert data[0] == "z" or all(f[-1] == 10 for f in files)


def test_rotate_and_a_changed_header_start_a_file():
    device = made(files=5)
    with ring(device, files=5, header="a") as log:
        log.write("1\n")
        for _ in range(9):
            log.rotate()
        log.write("2\n")
    with ring(device, files=5, header="a,b") as log:
        log.write("3,3\n")
    assert logs(device) == [b"a\n1\n", b"a\n2\n", b"a,b\n3,3\n"]
    with raises(EBADF):
        log.write("x")


def test_many_files_on_a_card_in_pieces():
    device = formatted(4 << 20)
    fs = LeanVfs(device)
    for i in range(600):
        fs.open("/%d" % i, "w").write("x")
    for i in range(0, 600, 2):
        fs.remove("/%d" % i)
    with fs.open("/rest", "ab") as file:
        file.reserve((fs.statvfs("/")[3] - 560) * 512)
    fs.umount()
    for files, size in ((40, 600), (2, 100_000)):
        card = device.copy()
        data = bytes(range(256)) * 2
        with ring(card, files, size) as log:
            for _ in range(500):
                log.write(data)
        assert check(card) == [] and len(logs(card)) == files
        assert all(f == data * (len(f) // 512) for f in logs(card))


def test_an_uploader_gets_each_byte_once_across_boots():
    device = made(files=6)
    sent, position = b"", None
    for boot in range(5):
        log = ring(device, files=6)
        for i in range(130):
            print(boot, i, "some words", file=log)
        log.flush()
        log.write("not flushed\n")
        data, position = read_all(log, position, whole_rows=True)
        sent += data
    assert sent.decode() == "".join(
        "%d %d some words\n" % (b, i) for b in range(5) for i in range(130)
    )


def test_an_uploader_is_told_what_it_missed():
    device = made()
    log = ring(device)
    log.write("old\n")
    log.flush()
    position = log.read()[1]
    for i in range(900):
        print("row", i, file=log)
    log.close()
    other = ring(made())
    other.write("new\nrows\n")
    other.flush()
    for log, due in ((ring(device), b"".join(logs(device))), (other, b"new\nrows\n")):
        try:
            log.read(position)
        except Overwritten as gap:
            assert read_all(log, gap.position)[0] == due
        else:
            raise AssertionError("not told")
    with raises(ValueError):
        other.read("junk")


def test_a_removed_file_is_made_again_and_its_loss_is_told():
    device = made()
    with ring(device) as log:
        for i in range(3):
            log.write("%d\n" % i)
            log.rotate() if i < 2 else None
    fs = LeanVfs(device)
    fs.remove("/a/logs/0000000002.log")
    fs.umount()
    with ring(device) as log:
        data, position = log.read()
        assert data == b"0\n"
        with raises(Overwritten):
            log.read(position)
        log.rotate()
        log.write("3\n")
    assert logs(device) == [b"0\n", b"2\n", b"3\n"]


def test_other_sizes_and_other_files_cost_no_data():
    device = made()
    with ring(device) as log:
        log.write("kept\n")
    for files, size in ((2, 2000), (3, 1000)):
        with raises(EINVAL):
            ring(device, files, size)
    with raises(ENOSPC):
        ring(device, 3, 1 << 20)
    with raises(ValueError):
        ring(device, 1)
    ring(device, 4, 5000).close()
    fs = LeanVfs(device)
    fs.open("/a/logs/notes.txt", "w").write("mine")
    fs.remove("/a/logs/0000000000-0002.log")
    fs.open("/a/logs/0000000000-0002.log", "a").write("mine too")
    fs.umount()
    with raises(EINVAL, "0000000000-0002.log"):
        with ring(device.copy(), 4, 5000) as log:
            log.write(b"x" * 20000)
    assert logs(device) == [b"mine too", b"kept\n", b"mine"]


def test_cards_that_it_cannot_use_are_left_alone():
    for options in ({"block_size": 4096}, {"extent_checksums": True}, {"partition": "gpt"}):
        device = MemoryDevice(4 << 20)
        LeanVfs.mkfs(device, **options)
        device.reset_counts()
        with raises(EINVAL, "cannot use"):
            ring(device)
        assert not device.writes or options == {"extent_checksums": True}
    with raises(ENODEV):
        ring(MemoryDevice(1 << 20))


def test_a_pulled_card_loses_no_row():
    card = SimulatedCard(made())
    log = ring(SDCard(card.spi, card.cs, ticks_ms=card.ticks_ms))
    log.write("before\n")
    log.flush()
    card.remove()
    log.write("while it was out\n")
    with raises(ENODEV):
        log.flush()
    card.insert()
    log.write("after\n")
    log.close()
    assert logs(card.device) == [b"before\nwhile it was out\nafter\n"]


def test_a_card_that_was_edited_or_changed_is_not_written():
    for edit in (True, False):
        device = made()
        log = ring(device)
        log.write("before\n")
        log.flush()
        other = device.copy() if edit else made()
        fs = LeanVfs(other)
        fs.mkdir("/new")
        fs.umount()
        device.sectors = other.sectors.copy()
        log.write("after\n")
        with raises(ENODEV):
            log.close()
        assert device.sectors == other.sectors


def test_a_write_that_the_card_lost_is_reported_until_the_end():
    device = made()
    log = ring(device)
    log.write("flushed\n")
    log.flush()
    log.write(b"x" * 1500)
    device.ioctl = lambda op, arg: -EIO
    with raises(EIO):
        log.flush()
    del device.ioctl
    for call in (log.flush, log.close):
        with raises(EIO, "undid"):
            call()
    assert logs(device) == [b"flushed\n"]


def test_it_and_a_mounted_file_system_never_both_write():
    device = made()
    os.mount(LeanVfs(device), "/sd")
    os.mkdir("/sd/first")
    with raises(EBUSY):
        ring(device)
    os.umount("/sd")
    with ring(device) as log:
        log.write("row\n")
        with raises(EBUSY):
            LeanVfs(device).mkdir("/second")

    class Twin:  # Another object for the same card.
        readblocks, writeblocks, ioctl = device.readblocks, device.writeblocks, device.ioctl

    log = ring(device)
    log.write("flushed\n")
    log.flush()
    LeanVfs(Twin).mkdir("/third")
    log.write("refused\n")
    with raises(ENODEV):
        log.close()
    assert logs(device) == [b"row\nflushed\n"] and check(device) == []


def test_steady_binary_logging_allocates_nothing():
    device = made()
    memory = bytearray(device.sector_count * 512)
    device.readblocks(0, memory)
    stream = io.BytesIO(memory)
    stream.write(memory[:1])  # From now on it has a copy of its own.

    class Flat:
        def readblocks(self, first, buf):
            stream.seek(first << 9)
            stream.readinto(buf)

        def writeblocks(self, first, buf):
            stream.seek(first << 9)
            stream.write(buf)

        def ioctl(self, op, arg):
            return len(memory) >> 9 if op == 4 else 0

    with ring(Flat()) as log:
        records = (bytearray(range(1, 61)), bytearray(range(11)), bytearray(1024))
        micropython.heap_lock()
        try:
            for i in range(600):
                log.write(records[i % 3])
                if i % 5 == 0:
                    log.flush()
        finally:
            micropython.heap_unlock()
    device.writeblocks(0, stream.getvalue())
    assert (b"".join(records) * 200).endswith(b"".join(logs(device))) and check(device) == []


def test_of_two_logs_on_a_card_only_one_writes():
    for twin in (False, True):
        device = made()

        class Twin:
            readblocks, writeblocks, ioctl = device.readblocks, device.writeblocks, device.ioctl

        older, newer = ring(Twin if twin else device), ring(device)
        newer.write("flushed\n")
        newer.flush()
        with raises(ENODEV):
            older.write(b"x" * 512)
        newer.close()
        assert logs(device) == [b"flushed\n"] and check(device) == []
    older, newer = ring(device), ring(device)
    with raises(ENODEV):  # Even before the other has written.
        older.write("refused\n")
    newer.close()


def test_a_superblock_that_outlived_a_new_format_is_not_used():
    device = made()
    fat_entry = struct.pack("<4xB3xII", 0x0E, 100, device.sector_count - 100)
    device.writeblocks(0, bytes(446) + fat_entry + bytes(48) + b"\x55\xaa")
    before = dict(device.sectors)
    with raises(OSError):
        ring(device).write(bytes(1024))
    assert device.sectors == before


def test_a_reader_never_passes_bytes_that_a_cut_takes_back():
    device = formatted()
    log = ring(device, file_size=100)
    log.write("a" * 80 + "\nflushed,")
    log.flush()
    log.write("x" * 30 + "\n")
    first, position = read_all(log, None)
    with ring(device, file_size=100) as log:
        log.write("next\n")
        log.flush()
        assert first + read_all(log, position)[0] == b"a" * 80 + b"\nflushed,next\n"
    position = read_all(ring(device, file_size=100, header="never used"), None)[1]
    with ring(device, file_size=100) as log:
        log.write("last\n")
        log.flush()
        assert read_all(log, position)[0] == b"last\n"


def test_a_newline_in_a_binary_write_is_no_place_to_part_it():
    device = formatted()
    with ring(device, file_size=100, header="v1") as log:
        for _ in range(20):
            log.write(bytearray(b"\x01\x02\x03\n\x80\x81\x82\x83"))
    assert [len(data) for data in logs(device)] == [99, 67]


def test_what_another_hand_added_is_not_in_the_way_nor_wiped():
    device = made(files=4)
    fs = LeanVfs(device)
    for name in ("0000000001.log", "0000000000-0002.log"):
        with fs.open("/a/logs/" + name, "a") as file:
            file.write("note\n" * 500)
    fs.umount()
    with ring(device, files=4) as log, raises(EINVAL):
        log.rotate()
    assert logs(device) == [b"note\n" * 500] * 2
