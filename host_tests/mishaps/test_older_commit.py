"""Each of the journal's two commits is a whole volume, and neither is given up on one bad read."""

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from support import judge, sweep, workloads
from support.model import view

SHAPES = [(512, {}), (512, {"block_size": 256}), (4096, {"block_size": 512})]


def is_header(data):
    return data[4:8] == b"LMJ3"


def churn():
    """On a card this full, each file gets the blocks that the last one has just given up."""
    ops = [("open", 0, "/log", "a")]
    for i in range(8):
        ops += workloads.put(f"/{i}", workloads.blob(9000, b"f%d" % i))
        ops += workloads.put("/state", workloads.blob(2100 if i % 4 else 1500, b"s%d" % i))
        ops += [("write", 0, workloads.blob(300, b"l%d" % i)), ("flush", 0), ("remove", f"/{i}")]
    return ops


@pytest.mark.parametrize(("sector_size", "options"), SHAPES)
def test_falling_back_never_shows_one_files_bytes_in_another(sector_size, options):
    card = sweep.Card(128 * sector_size, sector_size)
    LeanVfs.mkfs(card, **options)
    free = judge.mounted(card).statvfs("/")
    setup = workloads.put("/fill", bytes(free[0] * free[3] - 22000))
    card, log, allowed = sweep.record(card, judge.mounted, setup, churn())
    commits = []
    for index, entry in enumerate(log):
        if entry and len(entry) == 2:
            card.sectors[entry[0]] = entry[1]
            commits += [(index, entry[0])] * is_header(entry[1])
        elif entry is None and len(commits) > 2:
            rotten = card.copy()
            rotten.sectors[commits[-1][1]] = bytes(sector_size)
            states = [state for _, some in allowed[commits[-3][0] : index + 1] for state in some]
            for path, file in judge.recover(rotten).items():
                # Its content in any of those states; during a rewrite, the old content too.
                own = [
                    data for s in states if path in s for data in (s[path][3], s[path][5] or b"")
                ]
                assert any(data.startswith(file[3]) for data in own), (index, path)
    assert len(commits) > 40


@pytest.mark.parametrize("fill", [b"\0", b"\xff", None])
def test_one_wrong_read_of_any_sector_of_the_journal_loses_nothing(fill):
    card = sweep.Card(64 << 10)
    LeanVfs.mkfs(card)
    journal = judge.assert_plain_lean(card).journal
    log = judge.mounted(card).open("/log", "ab")
    for i in range(20):
        log.write(b"row %d\n" % i)
        log.flush()
    flushed = view(judge.mounted(card, True))
    for sector in range(journal, journal + 22):
        copy = card.copy()

        def misread(first, buf, copy=copy, sector=sector):
            sweep.Card.readblocks(copy, first, buf)
            if first == sector:
                del copy.readblocks
                buf[:] = fill * len(buf) if fill else bytes(buf[:-1]) + bytes((buf[-1] ^ 1,))

        copy.readblocks = misread
        fs = judge.mounted(copy)
        fs.umount()
        vars(copy).pop("readblocks", None)
        assert view(fs) == flushed and check(copy) == [], sector


def test_a_damaged_descriptor_loses_no_commit():
    card = sweep.Card(512 << 10)
    LeanVfs.mkfs(card)
    journal = judge.assert_plain_lean(card).journal
    with judge.mounted(card).open("/log", "a") as log:
        log.write("only in the journal")
    card.unreadable = {journal}
    fs = judge.mounted(card)
    with fs.open("/log", "a") as log:
        log.write(", and more")
    assert LeanVfs(card).open("/log").read() == "only in the journal, and more"


@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_an_append_spares_what_was_just_cut_from_the_same_block(mode):
    card = sweep.Card(256 << 10)
    LeanVfs.mkfs(card, block_size=4096)
    old, more = workloads.blob(2000, b"o"), workloads.blob(1600, b"m")
    fs = judge.mounted(card)
    fs.open("/f", "wb").write(old)
    fs.umount()
    file = fs.open("/f", mode)
    later, card.log = card.copy(), []
    if mode == "wb":
        file.write(old[:20])
    else:
        file.truncate(20)
    file.flush()
    file.write(more)
    file.flush()
    newest, seen = 0, set()
    for entry in card.log:
        if entry:
            later.sectors[entry[0]] = entry[1]
            newest = entry[0] if is_header(entry[1]) else newest
        elif newest:
            rotten = later.copy()
            rotten.sectors[newest] = bytes(512)
            seen.add(judge.recover(rotten)["/f"][3])
    assert seen == {old, old[:20]}
