"""The sixth promise: a ruined flash page, or a lost journal, costs only what lay there."""

import functools
import gzip
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_mpy.fsck.repair import rounds as repair
from lean_mpy.storage import cache
from lean_tools.sim.faults import Noise
from support import judge, ruin, sweep, workloads
from support.oracle import Oracle
from support.pages import PAGE, RUINS, pages_in_use, ruin_page, ruin_sectors
from support.ruin import sample

SHAPES = {
    "small": {},
    "small and blank": {"fill": b"\0"},
    "large": {"size": 256 << 20},
    "mbr": {"partition": "mbr"},
    "gpt": {"partition": "gpt"},
    "256": {"block_size": 256},
    "4096": {"block_size": 4096, "size": 4 << 20},
    "32768": {"block_size": 32768, "size": 16 << 20},
    "large sectors": {"sector_size": 4096, "size": 4 << 20},
    "summed": {"extent_checksums": True},
    "bands": {"band_size": 4096, "size": 7 << 20},
}


def losses(book, due, boots_first):
    if boots_first:
        known = len(book.flushes)
        book.boot()
        due = due.union(*book.flushes[known:])
    return due - ruin.rows_after_repair(book.card)


def page_faults(cases, **shape):
    faults = []
    for cut, page, how, boots_first in cases:
        book = ruin.logged(cut=cut, **shape)
        due = book.due(cut) - ruin_page(book.card, page, how)
        try:
            problem = len(losses(book, due, boots_first))
        except (AssertionError, OSError) as fault:
            problem = repr(fault)
        if problem:
            faults.append((cut, page, how, boots_first, problem))
    return faults


def page_cases(pages):
    both = (False, True)
    return [(c, page, how, b) for c in both for page in pages for how in RUINS for b in both]


def landmarks(**shape):
    """The pages of the table, both superblocks, the root, the journal, and the logs' maps."""
    card = ruin.logged(**shape).card
    was = Oracle(card)
    blocks = [was.primary, was.bitmap, was.backup, was.root, was.journal]
    blocks += [was.files[path].number for path in ("/logs", "/live.csv", "/logs/a.csv")]
    blocks += was.files["/logs/a.csv"].indirect
    pages = {(was.start + block * was.size) // PAGE for block in blocks}
    return sorted(pages | {0, (was.start + was.journal * was.size) // PAGE + 1})


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.thorough_after_first
def test_any_one_page(name):
    shape = SHAPES[name]
    pages = landmarks(**shape)
    cases = [case for page in pages for case in sample(page_cases([page]), 1, page + len(name))]
    others = set(pages_in_use(ruin.logged(**shape).card)) - set(pages)
    assert page_faults(cases + sample(page_cases(sorted(others)), 2, 1), **shape) == []


def test_ones_in_the_far_half_of_a_large_superblock():
    assert page_faults([(False, 3, "ones", False)], **SHAPES["32768"]) == []


def test_the_page_sweep_fails_if_ownerless_data_is_not_saved(monkeypatch):
    monkeypatch.setattr("lean_mpy.fsck.ownership.bitmap.with_data", lambda *_: ())
    faults = page_faults([(False, page, "zeros", False) for page in landmarks()])
    assert [fault for fault in faults if isinstance(fault[-1], int)]


def journal_sectors(**shape):
    was = Oracle(ruin.logged(**shape).card)
    size = was.sector
    first = (was.start + was.journal * was.size) // size
    return range(first, first + was.inodes[was.journal].blocks * was.size // size)


@pytest.mark.parametrize("name", SHAPES)
def test_both_slots(name):
    shape = SHAPES[name]
    cases = [(how, boots, inode) for how in RUINS for boots in (0, 1) for inode in (0, 1)]
    for how, boots_first, with_inode in sample(cases, 1, len(name)):
        book = ruin.logged(cut=True, **shape)
        ruin_sectors(book.card, journal_sectors(**shape)[1 - with_inode :], how)
        assert not losses(book, book.due(True), boots_first), (how, boots_first, with_inode)


def slots_lost_during_a_long_log(step):
    """Yield how many rows are missing, for moments all through the cycle of going home."""
    journal = journal_sectors()
    book = ruin.logged()
    fs = judge.mounted(book.card)
    log = fs.open("/long.csv", "ab")
    for count in range(1, 400):
        book.add(log, "m", 1 + count % 3)
        if not count % step:
            patient = book.copy()
            ruin_sectors(patient.card, journal[1:], "garbage")
            yield len(losses(patient, patient.due(True), False))


def test_both_slots_at_any_moment():
    assert not any(slots_lost_during_a_long_log(3 if judge.SOAK else 79))


def test_that_sweep_fails_if_sectors_ride_in_the_journal_for_ever(monkeypatch):
    monkeypatch.setattr(cache.Cache, "is_overdue", lambda _: False)
    monkeypatch.setattr(repair, "save_overhang", lambda *_: None)
    monkeypatch.setattr("lean_mpy.fsck.ownership.bitmap.with_data", lambda *_: ())
    assert any(slots_lost_during_a_long_log(199))


def cuts_that_ruin_their_page(count, **shape):
    """Yield how many rows are missing after each."""
    book = ruin.logged(**shape)
    start, book.card.log = book.card.copy(), []
    flushed_by = {}
    fs = judge.mounted(book.card)
    fs.mkdir("/new")
    with fs.open("/new/log.csv", "ab") as log:
        for i in range(140):
            book.add(log, "n", 3)
            if i % 50 == 20:
                fs.open("/state", "wb").write(b"%d" % i)
                fs.rename("/state", "/new/state")
            flushed_by[len(book.card.log)] = len(book.flushes)
    fs.umount()
    log = book.card.log
    chosen = set(sample([i for i, entry in enumerate(log) if entry], count, 3))
    for index, _, card in sweep.cut_cards(start, log, ("clean",), Noise(1)):
        if index in chosen:
            done = [flushes for at, flushes in flushed_by.items() if at <= index]
            patient = ruin.Logbook(card, book.flushes[: max(done, default=len(book.flushes) - 140)])
            page = log[index][0] * card.sector_size // PAGE
            gone = ruin_page(card, page, RUINS[index % 4])
            yield len(losses(patient, patient.due(True) - gone, index % 3 == 0))


@pytest.mark.parametrize("name", ["small", "large"])
def test_a_cut_that_ruins_its_page(name, count_cuts):
    missing = list(cuts_that_ruin_their_page(12, **SHAPES[name]))
    assert not any(missing)
    count_cuts(len(missing))


def test_that_sweep_fails_with_no_repair(monkeypatch):
    monkeypatch.setattr(ruin, "check", lambda *_, **__: [])
    with pytest.raises((AssertionError, StopIteration)):
        list(cuts_that_ruin_their_page(12))


@pytest.mark.parametrize("name", ["0.1.0-clean", "0.1.0-cut"])
def test_released_cards(name):
    raw = gzip.decompress((Path(__file__).parents[1] / "released" / f"{name}.img.gz").read_bytes())
    log = workloads.blob(5000, b"l")
    for page, how in sample([(page, how) for page in range(8) for how in RUINS], 8, 1):
        card = sweep.Card(len(raw), fill=b"\0")
        card.writeblocks(0, raw)
        ruin_page(card, page, how)
        left = b"".join(card.sectors.values())
        ruin.rows_after_repair(card)
        after = [
            file.data + file.xattrs.get("user.big", b"") for file in Oracle(card).files.values()
        ]
        for at in range(0, 4096, 512):
            piece = log[at : at + 128]
            assert piece not in left or any(piece in data for data in after), (page, how, at)


def test_a_full_card_keeps_its_data_until_there_is_room():
    book = ruin.Logbook(sweep.Card(512 << 10))
    LeanVfs.mkfs(book.card)
    fs = judge.mounted(book.card)
    fs.open("/other", "wb").write(b"x" * 40_000)
    with fs.open("/log", "wb") as file:
        for _ in range(20):
            book.add(file, "a", 50)
    with pytest.raises(OSError, match="28"), fs.open("/fill", "ab") as file:
        while True:
            file.write(b"x" * 512)
    number = fs.stat("/log")[1]
    fs.umount()
    ruin_sectors(book.card, [number], "garbage")
    assert "leak" in [f.kind for f in check(book.card, repair=True) if not f.repaired]
    fs = judge.mounted(book.card)
    fs.remove("/other")
    fs.umount()
    assert book.due(False) <= ruin.rows_after_repair(book.card)


@functools.cache
def rotated():
    """A card that has gone round several times, and is strewn with deleted files' inodes."""
    book = ruin.Logbook(sweep.Card(512 << 10, fill=b"\0"))
    LeanVfs.mkfs(book.card)
    fs = judge.mounted(book.card)
    fs.mkdir("/logs")
    noise = Noise(5)
    for day in range(70):
        with fs.open(f"/logs/{day}.csv", "ab") as file:
            for _ in range(1 + noise.below(12)):
                book.add(file, "r", 45)
        with fs.open("/state", "wb") as file:
            file.write(b"%d" % day)
        if day >= 14:
            fs.remove(f"/logs/{day - 14}.csv")
    fs.umount()
    return book, ruin.rows_in(Oracle(book.card))


def test_a_card_that_has_gone_round():
    start, kept = rotated()
    cases = [(page, how) for page in range(32) for how in RUINS]
    faults = []
    for page, how in [(0, "zeros"), (0, "garbage"), *sample(cases, 4, 1)]:
        book = start.copy()
        due = kept - ruin_page(book.card, page, how)
        if missing := losses(book, due, page % 2):
            faults.append((page, how, len(missing)))
    assert faults == []
