"""The journal is lost, and the power fails in the repair. The board then boots and tries to log."""

import contextlib

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_tools.sim.faults import Noise
from support import judge, ruin, sweep, workloads
from support.oracle import Oracle
from support.pages import ruin_sectors

FILES = {f"/{i}/f": workloads.blob(1200, b"%d" % i) for i in range(16)}


def readable(card):
    fs, found = judge.mounted(card.copy(), True), set()
    for path, data in FILES.items():
        with contextlib.suppress(OSError):
            found |= {path} if fs.open(path, "rb").read() == data else set()
    return found


def cuts_of_a_repair(card):
    """After each sync."""
    whole = card.copy()
    check(whole, repair=True)
    cuts = sweep.cut_cards(card, whole.log, ("clean",), Noise(1))
    return whole, [cut for index, _, cut in cuts if index and whole.log[index - 1] is None]


@pytest.mark.parametrize("also", ["nothing", "its inode", "the backup superblock"])
def test_a_boot_before_the_next_repair_overwrites_nothing(also, count_cuts):
    card = sweep.Card(512 << 10, fill=b"\0")
    LeanVfs.mkfs(card)
    journal = Oracle(card).journal
    fs = judge.mounted(card)
    for path in FILES:
        fs.mkdir(path[:-2])
    fs.umount()
    for path, data in FILES.items():
        with fs.open(path, "wb") as file:
            file.write(data)
    ruin_sectors(card, range(journal + (also != "its inode"), journal + 64), "zeros")
    if also == "the backup superblock":
        ruin_sectors(card, [card.sector_count - 1], "zeros")
        assert "superblock" in {finding.kind for finding in check(card)}
    whole, cuts = cuts_of_a_repair(card)
    due = readable(card) & readable(whole)
    assert len(due) > 8 and len(cuts) > 8
    for cut in cuts:
        try:
            with judge.mounted(cut).open("/new", "ab") as file:
                file.write(bytes(60_000))
        except OSError as refusal:
            assert "the journal is lost" in str(refusal)
        check(cut, repair=True)
        assert readable(cut) >= due
        judge.mounted(cut).mkdir("/writable again")
    count_cuts(len(cuts))


def test_the_next_repair_still_saves_the_newest_rows():
    journal = Oracle(ruin.logged().card).journal
    card = ruin.logged(cut=True).card
    ruin_sectors(card, range(journal + 1, journal + 64), "zeros")
    whole, cuts = cuts_of_a_repair(card)
    assert any("after-" in path for path in Oracle(whole).files)
    for cut in cuts[::3]:
        check(cut, repair=True)
        assert ruin.rows_in(Oracle(cut)) >= ruin.rows_in(Oracle(whole))
