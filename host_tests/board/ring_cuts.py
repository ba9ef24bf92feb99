"""The ring log under power cuts and ruined pages."""

import os

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_mpy.ring import RingLog
from lean_tools.sim.faults import Noise
from support.pages import PAGE, RUINS, pages_in_use, row, rows_of, ruin_page
from support.rings import Recording, contents, without_borrowing
from support.sweep import CUTS, Card, cut_cards

try:  # Once loaded they stay; otherwise every use would compile their source anew.
    import lean_mpy.fsck.checker
    import lean_mpy.ring.opening  # noqa: F401
except ImportError:
    pass

SOAK = hasattr(os, "getenv") and os.getenv("LEAN_SOAK")


def goes_on(recording, card, found):
    """The ring recovers by itself, to just what a reader saw."""
    with without_borrowing(), recording.open(card) as log:
        log.write("last\n")
    after = b"".join([data[len(recording.HEADER) :] for data in contents(card, "/logs")])
    assert (found + b"last\n").endswith(after) and len(after) > len(found) - recording.FILE_SIZE


def test_every_cut():
    recording = Recording(95)
    noise = Noise(1)
    cuts = 0
    for index, kind, card in cut_cards(recording.start, recording.card.log, CUTS, noise):
        if SOAK or not noise.below(6):
            cuts += 1
            try:
                found = recording.judge(card, index)
                if cuts % 8 == 0:
                    assert check(card.copy()) == [], check(card)
                    large = card.copy()
                    fs = LeanVfs(large)
                    fs.mkdir("/by the large code")
                    fs.umount()
                    goes_on(recording, large, found)
                before, card.log = card.copy(), []
                goes_on(recording, card, found)
                if cuts % 40 == 0:  # A second cut, during recovery.
                    for _, _, twice in cut_cards(before, card.log, (kind,), noise):
                        cuts += 1
                        assert found[-500:] in b"".join(contents(twice, "/logs")).replace(
                            b"rows\n", b""
                        )
                        with without_borrowing():
                            recording.open(twice).close()
            except (AssertionError, OSError, TypeError) as fault:
                raise AssertionError("%s cut at %d: %r" % (kind, index, fault))
    print("CUTS", cuts)


def test_cuts_while_it_is_made():
    card = Card(1 << 20)
    LeanVfs.mkfs(card)
    start, card.log = card.copy(), []
    RingLog(card, "/logs", 2, 5000).close()
    for _, _, cut in cut_cards(start, card.log, ("garbage",), Noise(2)):
        with RingLog(cut, "/logs", 2, 5000) as log:
            log.write("row\n")
        assert contents(cut, "/logs") == [b"row\n"]
        assert LeanVfs(cut).statvfs("/")[3] == LeanVfs(card).statvfs("/")[3]


def all_rows(card):
    fs = LeanVfs(card)
    rows, folders = set(), ["/"]
    for folder in folders:
        for name, kind, _, _ in list(fs.ilistdir(folder)):
            if kind == 0x4000:
                folders.append(folder + name + "/")
            else:
                rows |= rows_of(fs.open(folder + name, "rb").read())
    return rows


def test_any_ruined_page():
    card = Card(1 << 20)
    LeanVfs.mkfs(card)
    log = RingLog(card, "/logs", 4, 40_000)
    for i in range(3300):  # More than a lap, and far more than the last 128 flushes.
        log.write(row("r", i))
        if i % 3 == 2:
            log.flush()
    cut = card.copy()
    log.close()
    kept = all_rows(card)
    journal = (LeanVfs(card).stat("/")[1] * 512) // PAGE + 1
    cases = [(card, [page]) for page in pages_in_use(card)]
    cases += [(cut, [page]) for page in pages_in_use(cut)] + [(cut, [journal, journal + 1])]
    for n, (source, pages) in enumerate(cases):
        for how in RUINS if SOAK else RUINS[n % 4 :][:1]:
            ruined = source.copy()
            due = kept - {row("r", i) for i in range(3300 - 3 * 128 * (source is cut), 3300)}
            for page in pages:
                due -= ruin_page(ruined, page, how)
            try:
                RingLog(ruined, "/logs", 4, 40_000).close()
            except OSError as fault:
                assert fault.errno in (5, 19, 22, 30), fault
            assert all(finding.repaired for finding in check(ruined, repair=True))
            ruined.unreadable.clear()
            assert not due - all_rows(ruined), (pages, how, source is cut)
