"""A bad sector fails only the call that needs it, and a card that takes no writes is still read."""

import pytest

from lean_mpy import LeanVfs
from lean_tools.sim.faults import Noise
from support import judge, sweep, workloads
from support.model import Driver, view
from support.oracle import Oracle

DATA = workloads.blob(20 * 512, b"d")


def card_after(ops, size=256 << 10, sector_size=512, **options):
    card = sweep.Card(size, sector_size)
    LeanVfs.mkfs(card, **options)
    driver = Driver(lambda: judge.mounted(card))
    for op in ops:
        driver.run(op)
    return card


def sector_with(card, data):
    (sector,) = [sector for sector, held in card.sectors.items() if held == data]
    return sector


def read_into(file, size):
    buf = bytearray(size)
    return bytes(buf[: file.readinto(buf)])


@pytest.mark.parametrize("read", [read_into, lambda file, size: file.read(size)])
@pytest.mark.parametrize("size", [1, 64, 512, 2048])
def test_reading_ahead_does_not_spread_a_bad_sector(read, size):
    card = card_after(workloads.put("/f", DATA) + [("remount",)])
    card.bad = {sector_with(card, DATA[4096:4608])}
    fs = judge.mounted(card)
    log = fs.open("/log", "a")
    log.write("unflushed")
    file = fs.open("/f", "rb")
    assert b"".join(read(file, size) for _ in range(4096 // size)) == DATA[:4096]
    with pytest.raises(OSError, match="unreadable"):
        read(file, size)
    file.seek(4608)
    assert file.read() == DATA[4608:]
    log.close()
    assert LeanVfs(card).open("/log").read() == "unflushed"


def test_a_sector_with_a_newer_copy_in_the_cache_is_not_needed():
    card = card_after(workloads.put("/f", DATA) + [("remount",)])
    card.bad = {sector_with(card, DATA[1024:1536])}
    file = judge.mounted(card).open("/f", "r+b")
    file.seek(1024)
    file.write(b"n" * 512)
    file.seek(0)
    assert read_into(file, len(DATA)) == DATA[:1024] + b"n" * 512 + DATA[1536:]


@pytest.mark.parametrize(
    ("partition", "sector"), [(False, 1), (False, 511), ("gpt", 1), ("gpt", 2), ("gpt", 511)]
)
def test_a_sector_with_a_second_copy_is_not_needed(partition, sector):
    card = card_after(workloads.put("/f", DATA) + [("remount",)], partition=partition)
    card.unreadable = {sector}
    fs = judge.mounted(card)
    fs.open("/new", "w").write("row")
    fs.umount()
    assert fs.open("/f", "rb").read() == DATA and fs.open("/new").read() == "row"


@pytest.mark.parametrize(
    ("sector_size", "options"),
    [
        (512, {}),
        (512, {"block_size": 256}),
        (512, {"block_size": 4096}),
        (512, {"block_size": 256, "extent_checksums": True}),
        (2048, {"block_size": 512}),
    ],
)
def test_no_free_sector_is_ever_read(sector_size, options):
    """Any of them may have been left unreadable by a cut."""
    card = card_after([], 512 << 10, sector_size, **options)
    oracle = Oracle(card)
    owned = oracle.owned + [(0, oracle.root), (oracle.backup, 1)]
    card.unreadable = set(range(card.sector_count)) - {
        offset // sector_size
        for start, count in owned
        for offset in range(start * oracle.size, (start + count) * oracle.size, 256)
    }
    driver = Driver(lambda: judge.mounted(card, buffer_size=4096))
    for op in workloads.mixed() + workloads.names():
        driver.run(op)
    assert len(view(driver.fs)) > 10


@pytest.mark.parametrize("cut", [False, True])
def test_freeing_a_file_with_a_bad_table_does_not_stop_later_work(cut):
    setup, _ = workloads.fragments(60, 512)
    card = card_after(setup + workloads.put("/other", DATA) + [("remount",)])
    table = Oracle(card).files["/x"].indirect[0]
    fs = judge.mounted(card, buffer_size=4096)
    start, card.log = card.copy(), []
    card.bad = set() if cut else {table}
    fs.remove("/x")
    cards = [entry[2] for entry in sweep.cut_cards(start, card.log, ("clean",), Noise(1))]
    for later in cards[::3] if cut else [card]:
        later.bad = {table}
        fs = judge.mounted(later)
        fs.open("/new", "w").write("row")
        fs.umount()
        assert fs.open("/new").read() == "row" and fs.open("/other", "rb").read() == DATA


def read_everything(fs):
    seen = view(fs)
    for path in seen:
        if not path.endswith(" (kept)"):
            fs.getflags(path)
            fs.times_ns(path, follow_symlinks=False)
    return seen, fs.statvfs("/"), fs.getlabel()


@pytest.mark.parametrize("options", [{}, {"block_size": 256, "extent_checksums": True}])
def test_a_call_that_only_reads_never_writes(options):
    """Neither with unflushed files and a cache full of their sectors, nor with recovery due."""
    card = card_after([], **options)
    driver = Driver(lambda: judge.mounted(card, buffer_size=4096))
    dropped = [("open", 100 + i, f"/dropped-{i}", "a") for i in range(20)]
    dropped += [("write", 100 + i, DATA[:700]) for i in range(20)]
    for index, op in enumerate(dropped + workloads.random_ops(5, 100)):
        driver.run(op)
        if index % 10 == 9:
            card.log = []
            read_everything(driver.fs)
            read_everything(judge.mounted(card))
            assert not any(card.log), op[:2]


def test_a_card_that_wears_to_read_only_gives_up_all_that_was_flushed():
    card = card_after(workloads.common())
    flushed = view(judge.mounted(card, True))
    fs = judge.mounted(card)
    log = fs.open("/logs/a.csv", "ab")
    log.write(b"too late")

    def refuse(*_):
        raise OSError(30, "worn out")

    card.writeblocks = refuse
    for attempt in (log.flush, lambda: fs.mkdir("/d")):
        with pytest.raises(OSError, match="worn out"):
            attempt()
        assert view(fs) == flushed
