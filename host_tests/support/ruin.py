"""Cards with logs on them, and the sixth promise as a judge."""

import functools

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_tools.sim.faults import Noise
from support import judge
from support.oracle import Oracle
from support.pages import ROW_SIZE, row, rows_of
from support.sweep import Card

LAST_FLUSHES = 128


def sample(cases, count, seed):
    noise, cases = Noise(seed), list(cases)
    count *= 6 if judge.SOAK else 1
    if len(cases) <= count:
        return cases
    return [cases.pop(noise.below(len(cases))) for _ in range(count)]


class Logbook:
    """Writes rows that are all different, and remembers each flush."""

    def __init__(self, card, flushes=()):
        self.card = card
        self.flushes = list(flushes)

    def copy(self):
        return Logbook(self.card.copy(), self.flushes)

    def add(self, file, letter, count):
        rows = [row(letter, 100 * len(self.flushes) + i) for i in range(count)]
        file.write(b"".join(rows))
        file.flush()
        self.flushes.append(rows)

    def boot(self, flushes=20):
        """As a logger would. Returns whether it was refused, which it may be."""
        try:
            fs = judge.mounted(self.card)
            with fs.open("/after.csv", "ab") as file:
                for _ in range(flushes):
                    self.add(file, "z", 8)
            fs.umount()
        except OSError as fault:
            assert fault.errno in (5, 19, 30), fault
            return True
        return False

    def due(self, at_stake):
        """The rows that must survive, if the latest flushes are `at_stake` or not."""
        flushes, size = list(self.flushes), 0
        for _ in range(LAST_FLUSHES if at_stake else 0):
            size += ROW_SIZE * len(flushes[-1]) if flushes else 0
            if flushes and size <= 65536:
                flushes.pop()
        return {one for rows in flushes for one in rows}


@functools.cache
def _logged(size, cut, fill, sector_size, options):
    card = Card(size, sector_size, fill)
    LeanVfs.mkfs(card, **dict(options))
    book = Logbook(card)
    fs = judge.mounted(card)
    fs.mkdir("/logs")
    for i in range(8):
        with fs.open("/settings-%d.txt" % i, "wb") as file:
            book.add(file, "s", 2)
    a, b = fs.open("/logs/a.csv", "ab"), fs.open("/logs/b.csv", "ab")
    for i in range(1, 53):  # Side by side, so that each needs indirect blocks.
        for file, letter in ((a, "a"), (b, "b")):
            file.reserve(512 * i)
            book.add(file, letter, 8)
    fs.mkdir("/logs/old")
    for i in range(12):
        with fs.open("/logs/old/day-%02d.csv" % i, "wb") as file:
            book.add(file, "d", 20)
    live = fs.open("/live.csv", "ab")
    for _ in range(330):
        book.add(live, "l", 2)
    if not cut:
        fs.umount()
    return book


def logged(size=1 << 20, cut=False, fill=b"stale data ", sector_size=512, **options):
    return _logged(size, cut, fill, sector_size, tuple(options.items())).copy()


def rows_in(oracle):
    files = [*oracle.files.values(), *(file for kept in oracle.kept.values() for file in kept)]
    return {one for file in files for one in rows_of(file.data)}


def rows_after_repair(card):
    """Repair a card, which must then be sound and writable, and return the rows in its files."""
    findings = check(card, repair=True)
    assert all(finding.repaired for finding in findings), findings
    if card.unreadable:  # What is left of them is data, or free. Let it read as garbage.
        card.unreadable.clear()
        assert {finding.kind for finding in check(card, repair=True)} <= {"data"}
    oracle = Oracle(card)
    assert oracle.journal, "no journal"
    rows = rows_in(oracle)
    fs = judge.mounted(card)
    with fs.open("/proof", "wb") as file:
        size, _, _, free = fs.statvfs("/")[:4]  # What was saved may all but fill a small card.
        file.write((bytes(range(256)) * 16)[: size * free])
    fs.umount()
    assert rows_in(Oracle(card)) == rows, "a new file took the place of old data"
    return rows
