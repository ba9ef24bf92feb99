"""Cards written by each release, which every later one must open whole.

Run this file to add the current release's: `python host_tests/test_released_cards.py`.
"""

import gzip
from pathlib import Path

import pytest

import lean_mpy
from lean_tools.sim.faults import Noise
from support import judge, sweep, workloads

FOLDER = Path(__file__).parent / "released"
CONFIG, LOG = workloads.blob(700, b"c"), workloads.blob(5000, b"l")


@pytest.mark.parametrize("name", ["0.1.0-clean", "0.1.0-cut"])
def test_it_opens_whole(name):
    raw = gzip.decompress((FOLDER / f"{name}.img.gz").read_bytes())
    card = sweep.Card(len(raw))
    card.writeblocks(0, raw)
    assert card.sectors[1][12] == ("clean" in name)
    seen = judge.recover(card)
    assert {path: file[2:] for path, file in seen.items()} == {
        "/config": ({"user.big": LOG}, CONFIG),
        "/logs": ({}, b""),
        "/logs/a.csv": ({}, LOG),
        "/latest": ({}, b"logs/a.csv"),
    }


def write_cards():
    def keep(card, name):
        raw = bytearray(card.sector_count * 512)
        card.readblocks(0, raw)
        FOLDER.mkdir(exist_ok=True)
        with open(FOLDER / f"{lean_mpy.__version__}-{name}.img.gz", "xb") as file:
            file.write(gzip.compress(raw, mtime=0))

    card = sweep.Card(128 << 10, fill=b"\0")
    lean_mpy.LeanVfs.mkfs(card, label="RELEASE")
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
    keep(list(sweep.cut_cards(start, card.log, ("garbage",), Noise(1)))[-1][2], "cut")
    clean = judge.mounted(start)
    clean.umount()
    keep(start, "clean")


if __name__ == "__main__":
    write_cards()
