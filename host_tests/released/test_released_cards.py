"""Cards written by each release, which every later one must open whole.

Run this file to add the current release's: `python host_tests/released/test_released_cards.py`.
"""

import gzip
from pathlib import Path

import pytest

import lean_mpy
from lean_tools.sim.faults import Noise
from support import judge, sweep, workloads

FOLDER = Path(__file__).parent
RELEASES = ("0.1.0", "0.2.0", "0.3.0")
# The size and the options for mkfs. From 256 KiB up, a journal's slots are spread over pages.
SHAPES = {
    "": (128 << 10, {}),
    "large-": (384 << 10, {}),
    "summed-": (256 << 10, {"block_size": 256, "extent_checksums": True}),
}
CARDS = [shape + state for shape in SHAPES for state in ("clean", "cut")]
CONFIG, LOG = workloads.blob(700, b"c"), workloads.blob(5000, b"l")
CONTENT = {
    "/config": ({"user.big": LOG}, CONFIG),
    "/logs": ({}, b""),
    "/logs/a.csv": ({}, LOG),
    "/latest": ({}, b"logs/a.csv"),
}
JOURNAL_VERSION_AT = 216


def load(name):
    raw = gzip.decompress((FOLDER / f"{name}.img.gz").read_bytes())
    card = sweep.Card(len(raw))
    card.writeblocks(0, raw)
    card.log = []
    return card


def content(card):
    return {path: file[2:] for path, file in judge.recover(card).items()}


def journal_version(card):
    oracle = judge.assert_plain_lean(card)
    return oracle.read(oracle.journal)[JOURNAL_VERSION_AT]


def change_something(card):
    fs = judge.mounted(card)
    fs.mkdir("/new")
    fs.rmdir("/new")
    fs.umount()


@pytest.mark.parametrize("name", CARDS)
@pytest.mark.parametrize("release", RELEASES)
def test_it_opens_whole_and_can_be_written(release, name):
    card = load(f"{release}-{name}")
    assert card.sectors[1][12] == ("clean" in name)
    assert content(card.copy()) == CONTENT
    change_something(card)
    assert content(card) == CONTENT
    stays = release != "0.1.0" or "-" not in name  # Its file has room enough, or none to spare.
    assert journal_version(card) == (RELEASES.index(release) + 1 if stays else 3)


@pytest.mark.parametrize("name", CARDS[2:] if judge.SOAK else ["large-cut", "summed-clean"])
def test_a_cut_while_a_journal_of_format_1_is_moved(name, count_cuts):
    card = load("0.1.0-" + name)
    start = card.copy()
    judge.mounted(card).open("/logs/a.csv", "ab")
    cuts = list(sweep.cut_cards(start, card.log, sweep.CUTS, Noise(1)))
    # One in four still takes each kind of cut in turn, and each sector at least once.
    cuts = cuts if judge.SOAK else cuts[::4]
    for index, kind, cut in cuts:
        if index % 2:
            change_something(cut)
        assert content(cut) == CONTENT, (index, kind)
        change_something(cut)
        assert journal_version(cut) == 3, (index, kind)
    assert len(cuts) > 80
    count_cuts(len(cuts))


def test_a_full_card_keeps_its_journal_of_format_1_until_there_is_room():
    card = load("0.1.0-full")
    change_something(card)
    assert journal_version(card) == 1
    fs = judge.mounted(card)
    fs.remove("/fill")
    fs.umount()
    change_something(card)
    assert journal_version(card) == 3 and content(card) == CONTENT


def keep(card, name):
    raw = bytearray(card.sector_count * 512)
    card.readblocks(0, raw)
    with open(FOLDER / f"{lean_mpy.__version__}-{name}.img.gz", "xb") as file:
        file.write(gzip.compress(raw, mtime=0))


def write_cards(shape):
    size, options = SHAPES[shape]
    card = sweep.Card(size, fill=b"\0")
    lean_mpy.LeanVfs.mkfs(card, label="RELEASE", **options)
    fs = judge.mounted(card)
    fs.open("/config", "wb").write(CONFIG)
    fs.setxattr("/config", "user.big", LOG)
    fs.mkdir("/logs")
    fs.symlink("logs/a.csv", "/latest")
    log = fs.open("/logs/a.csv", "ab")
    log.write(LOG)
    # The cut finds a rewrite open, a commit pending, and the next one torn.
    fs.open("/config", "wb").write(bytes(2000))
    log.flush()
    start, card.log = card.copy(), []
    log.write(b"never flushed")
    log.flush()
    keep(list(sweep.cut_cards(start, card.log, ("garbage",), Noise(1)))[-1][2], shape + "cut")
    judge.mounted(start).umount()
    keep(start, shape + "clean")


if __name__ == "__main__":
    for shape in SHAPES:
        write_cards(shape)
