"""One garbled read, or one flipped bit in a structure, costs no flushed row."""

import pytest

from lean_mpy.fsck import check
from lean_mpy.fsck.survey.rereading import Retrying
from lean_tools.sim.faults import Noise
from support import judge, ruin
from support.oracle import Oracle
from support.pages import ruin_sectors
from support.ruin import sample


class Garbling:
    """Gets one read wrong, in a way that depends on which it is, and leaves the card as it was."""

    def __init__(self, card, victim=-1):
        self.card, self.victim = card, victim
        self.reads = []
        self.ioctl, self.writeblocks = card.ioctl, card.writeblocks

    def readblocks(self, first, buf):
        self.card.readblocks(first, buf)
        if len(self.reads) == self.victim:
            for at in range(self.victim % 3 * 100, len(buf), 1 + self.victim % 2 * 6):
                buf[at] = buf[at] ^ 0x10 if self.victim % 4 else 0
        self.reads.append(first)


def boot(book, victim=-1):
    device = Garbling(book.card, victim)
    fs = None
    try:
        fs = judge.mounted(device)
        for path in ("/logs/a.csv", "/logs/new.csv"):
            with fs.open(path, "ab") as file:
                for _ in range(4):
                    book.add(file, "g", 8)
        fs.umount()
    except OSError:
        assert victim >= 0
    return device.reads


@pytest.mark.parametrize("cut", [False, True])
def test_a_garbled_read_in_a_boot_that_logs(cut):
    faults = []
    for victim in sample(range(len(boot(ruin.logged(cut=cut)))), 25, 1):
        book = ruin.logged(cut=cut)
        sector = boot(book, victim)[victim]
        if missing := book.due(False) - ruin.rows_after_repair(book.card):
            faults.append((victim, sector, len(missing)))
    assert faults == []


def patient():
    """It has lost a directory, part of a log's map and its bitmap."""
    book = ruin.logged(fill=b"\0")
    was = Oracle(book.card)
    blocks = [was.files["/logs/old"].number, was.files["/logs/a.csv"].indirect[0], was.bitmap]
    ruin_sectors(book.card, blocks, "zeros")
    return book


def garbled_repairs(count, only=None):
    """Yield the reads that, garbled, led to other files than a repair should leave."""
    start = patient().card
    device = Garbling(start.copy())
    check(device, repair=True)
    due = judge.oracle_view(Oracle(device.card))
    victims = [i for i, sector in enumerate(device.reads) if only in (None, sector)]
    for victim in sample(victims, count, 2):
        card = start.copy()
        check(Garbling(card, victim), repair=True)
        if judge.oracle_view(Oracle(card)) != due:
            yield victim


def test_a_garbled_read_in_a_repair():
    assert list(garbled_repairs(12)) == []


def test_that_sweep_fails_if_one_read_is_believed(monkeypatch):
    monkeypatch.setattr(Retrying, "readblocks", Retrying._read)
    entries = Oracle(ruin.logged(fill=b"\0").card).files["/logs"].number
    with pytest.raises(AssertionError):
        assert not any(garbled_repairs(40, entries))


def test_a_garbled_read_is_no_finding():
    card = ruin.logged().card
    device = Garbling(card)
    check(device)
    for victim in sample(range(len(device.reads)), 20, 3):
        assert check(Garbling(card, victim)) == []


def structures(was):
    """The block of each one, and how many of its bytes mean something."""
    found = {was.primary: 181, was.backup: 181, was.bitmap: was.count // 8}
    found |= {was.journal: 232, was.journal + 1: 512, was.journal + 33: 512}
    for file in was.inodes.values():
        found.setdefault(file.number, 204)
        found |= dict.fromkeys(file.indirect, 512)
        if file.kind == 2:
            blocks = [start + i for start, count, _ in file.extents for i in range(count)]
            for index, block in enumerate(blocks[: (len(file.data) + 711) // 512]):
                found[block] = min(512, len(file.data) + 200 - 512 * index)
    return found


def flips(cut, blocks, per_block):
    """Yield each flipped bit that cost a row."""
    for block, length in blocks:
        noise = Noise(block)
        for bit in {noise.below(8 * length) for _ in range(per_block)}:
            book = ruin.logged(cut=cut)
            raw = bytearray(book.card.sectors.get(block, book.card.blank))
            raw[bit // 8] ^= 1 << bit % 8
            book.card.sectors[block] = bytes(raw)
            if bit % 2:
                book.boot(3)
            try:
                problem = len(book.due(cut) - ruin.rows_after_repair(book.card))
            except (AssertionError, OSError) as fault:
                problem = repr(fault)
            if problem:
                yield block, bit // 8, bit % 8, problem


@pytest.mark.parametrize("cut", [False, True])
def test_a_flipped_bit_in_every_structure(cut):
    blocks = sorted(structures(Oracle(ruin.logged().card)).items())
    assert list(flips(cut, sample(blocks, 12, 1) if cut else blocks, 12 if judge.SOAK else 1)) == []


def test_that_sweep_fails_if_lost_files_are_freed(monkeypatch):
    monkeypatch.setattr("lean_mpy.fsck.ownership.bitmap.Space._perhaps_used", lambda *_: iter(()))
    was = Oracle(ruin.logged().card)
    assert any(flips(False, [(was.files["/logs/old"].extents[1][0], 256)], 12))
