"""The promises on a card that has been filled several times, under a clock that stands still."""

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_mpy.lean.space.summary import Summary
from lean_mpy.platform.clock import Clock
from lean_tools.sim import MemoryDevice
from lean_tools.sim.faults import Noise
from support import judge, ruin, surgery, sweep
from support.ageing import ROWS_PER_FILE, AgedLogger, aged_card
from support.oracle import Oracle
from support.pages import PAGE, RUINS, row, rows_of, ruin_page, ruin_sectors

MIB = 1 << 20


@pytest.fixture(scope="module", params=["unmounted", "cut"])
def aged(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Clock, "frozen", 1_609_459_200_000_000)
        yield aged_card(MIB, 3, request.param == "unmounted")


def logs_of(card):
    return {path: file[3] for path, file in judge.recover(card).items() if path[1:].isdigit()}


def summary_sectors(card):
    summary = judge.mounted(card.copy())._guard.volume.allocator.summary
    return range(summary.first, summary.first + Summary.sectors(summary, summary.shift))


@pytest.mark.thorough_after_first
def test_a_cut_at_any_write(aged, count_cuts):
    start, rows = aged
    logger = AgedLogger(start.copy(), rows)
    oldest, flushed = logger.logs()[0], []
    while oldest in logger.logs():
        before = logger.rows
        logger.step()
        flushed += [before] * (len(logger.card.log) - len(flushed))
    cuts = list(sweep.cut_cards(start, logger.card.log, sweep.CUTS, Noise(1)))
    cuts = cuts[:: len(cuts) // (2000 if judge.SOAK else 200) * 5 + 1]
    for index, kind, card in cuts:
        logs = logs_of(card)
        data, first = b"".join(map(logs.get, sorted(logs))), int(min(logs)[1:]) * ROWS_PER_FILE
        whole = b"".join(row("r", number) for number in range(first, logger.rows))
        assert whole.startswith(data) and row("r", flushed[index] - 1) in data, (index, kind)
    count_cuts(len(cuts))


@pytest.mark.thorough_after_first
def test_a_ruined_page_costs_only_its_own_rows(aged):
    start, rows = aged
    due = rows_of(b"".join(logs_of(start.copy()).values()))
    pages = range(MIB // PAGE) if judge.SOAK else [0, 1, 2, 3, 4, 17, 30, 43, 56, 63]
    for page in pages:
        for how in RUINS if judge.SOAK else [RUINS[page % 4]]:
            card = start.copy()
            lost = ruin_page(card, page, how)
            assert not due - lost - ruin.rows_after_repair(card), (page, how)
            logger = AgedLogger(card, rows)
            for name in logger.logs()[:3]:  # However full the repair has left it.
                logger.fs.remove(name)
            logger.fs.umount()


def test_a_flipped_bit_in_the_bitmap_or_its_summary_costs_no_row(aged):
    start, rows = aged
    was, noise = logs_of(start.copy()), Noise(2)
    bitmap = judge.mounted(start.copy())._guard.volume.superblock.bitmap
    for sector in (bitmap, *summary_sectors(start)):
        for _ in range(60 if judge.SOAK else 6):
            card = start.copy()
            bit, content = noise.below(2048), bytearray(card.sectors[sector])
            content[bit // 8] ^= 1 << bit % 8
            card.sectors[sector] = bytes(content)
            logger = AgedLogger(card, rows)
            try:
                for _ in range(8):
                    logger.step()
                logger.fs.umount()
            except OSError as fault:
                assert sector == bitmap and fault.errno in (5, 28), (sector, bit)
            for name in logger.logs():
                assert logger.fs.open(name, "rb").read().startswith(was.get("/" + name, b""))


@pytest.mark.parametrize("how", RUINS)
def test_a_lost_summary_is_made_again(aged, how):
    start, rows = aged
    card = start.copy()
    judge.mounted(card).umount()
    ruin_sectors(card, summary_sectors(card), how)
    logger = AgedLogger(card, rows)
    for _ in range(8):
        logger.step()
    logger.fs.umount()
    assert judge.assert_plain_lean(card).files["/state"].data == b"%d" % logger.rows


def test_no_freed_inode_stays_whole(aged):
    card = aged[0].copy()
    judge.recover(card)
    oracle = Oracle(card)
    journal = range(oracle.journal, summary_sectors(card)[0])  # Its commits hold copies.
    live = {oracle.root, *journal, *(file.number for file in oracle.files.values())}
    assert {at for at, data in card.sectors.items() if data[4:8] == b"NODE"} <= live


@pytest.mark.parametrize("foreign", [False, True])
def test_a_zeroed_page_of_the_bitmap_is_never_believed(foreign):
    card = sweep.Card(256 * MIB)
    LeanVfs.mkfs(card, partition=False)
    fs, kept = LeanVfs(card), b"precious row\n" * 3000

    def take(path, size):
        with fs.open(path, "ab") as file:
            file.reserve(size)

    take("/before", 80 * MIB)
    fs.open("/keep", "wb").write(kept)
    take("/after", 60 * MIB)
    fs.umount()
    take("/rest", (fs.statvfs("/")[3] - 4) * 512)
    fs.remove("/before")
    fs.remove("/after")
    fs.umount()
    if foreign:
        surgery.Patient(card).set_super(32, "5s", b"OTHER")
    ruin_page(card, 1, "zeros")
    fs = LeanVfs(card)
    try:
        take("/fill", 79 * MIB)
        fs.open("/log", "ab").write(bytes(3 * MIB))
        fs.umount()
    except OSError as fault:
        assert fault.errno in (5, 28)
    assert LeanVfs(card).open("/keep", "rb").read() == kept
    check(card, repair=True)
    assert LeanVfs(card).open("/keep", "rb").read() == kept


def test_room_on_a_full_card_is_found_without_reading_the_bitmap():
    card = MemoryDevice(8 << 30)
    LeanVfs.mkfs(card)
    fs = LeanVfs(card)
    for number in range(16):
        with fs.open(f"/{number}", "ab") as file:
            file.reserve(min(520 * MIB, (fs.statvfs("/")[3] - 8) * 512))
    fs.remove("/14")
    fs.umount()
    real, sectors = card.readblocks, []
    card.readblocks = lambda first, buf: (sectors.append(len(buf) // 512), real(first, buf))[1]
    with LeanVfs(card).open("/log", "ab") as log:
        log.write(bytes(100_000))
    assert sum(sectors) < 150  # The bitmap has 4,096.


def test_a_repair_with_no_block_to_spare_leaves_files_that_can_be_removed():
    card = sweep.Card(MIB)
    LeanVfs.mkfs(card)
    fs = LeanVfs(card)
    for number in range(8):
        fs.open(f"/{number}", "wb").write(row("r", number) * 100)
    with pytest.raises(OSError, match="28"), fs.open("/fill", "ab") as file:
        while True:
            file.write(b"x" * 512)
    fs.umount()
    ruin_page(card, 0, "zeros")
    check(card, repair=True)
    fs = LeanVfs(card)
    fs.remove(max(fs.ilistdir("/"), key=lambda entry: entry[3])[0])
    fs.umount()
    assert ruin.rows_after_repair(card) == {row("r", number) for number in range(8)}
