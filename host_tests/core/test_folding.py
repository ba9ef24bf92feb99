"""A sector that is mostly zeros travels in its commit's header."""

import pytest

from lean_mpy import LeanVfs
from support import judge, sweep

FOLDED_COUNT_AT = 13


def logging(card):
    """Return a mounted volume and a log, once the sectors that made the log have gone home."""
    fs = judge.mounted(card)
    log = fs.open("/log", "ab")
    for _ in range(8):
        log.write(b"r" * 32)
        log.flush()
    return fs, log


def written_by_a_flush(card, log):
    card.log = []
    log.write(b"last")
    log.flush()
    return [entry[1] for entry in card.log if entry]


def blank(sector_size=512):
    card = sweep.Card(1 << 20, sector_size)
    LeanVfs.mkfs(card, block_size=sector_size)
    return card


@pytest.mark.parametrize("sector_size", [512, 4096])
def test_a_flushed_row_takes_two_sectors_and_survives(sector_size):
    card = blank(sector_size)
    _, log = logging(card)
    assert len(written_by_a_flush(card, log)) == 2
    assert judge.recover(card)["/log"][3] == b"r" * 256 + b"last"


@pytest.mark.parametrize("length", [*range(0, 12), 290])
def test_no_byte_of_an_inline_attribute_is_left_out(length):
    card = blank()
    fs, log = logging(card)
    fs.setxattr("/log", "a", b"v" * length)
    written_by_a_flush(card, log)
    assert judge.recover(card)["/log"][2:] == ({"a": b"v" * length}, b"r" * 256 + b"last")


@pytest.mark.parametrize("others", range(5))
def test_it_never_takes_the_place_of_unfinished_work(others):
    card = blank()
    fs, log = logging(card)
    for number in range(others):
        fs.open(f"/{number}", "wb").write(b"o" * 1500)  # Its spare blocks are listed as work.
    written_by_a_flush(card, log)
    found = judge.recover(card)
    assert [found[f"/{number}"][3] for number in range(others)] == [b"o" * 1500] * others
    assert found["/log"][3].endswith(b"last")
