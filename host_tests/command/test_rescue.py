"""`leanfs rescue`: all that can be found, from a card that stays as it is."""

import gzip
import os
from pathlib import Path

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck.salvage import Contents
from lean_tools.host.devices import Device
from lean_tools.host.rescue import Rescue
from lean_tools.host.rescue_source import find_source
from lean_tools.host.trees import HostTree
from support import judge, ruin, surgery, sweep
from support.command import leanfs, report
from support.neighbours import save
from support.oracle import Oracle
from support.pages import RUINS, pages_in_use, rows_of, ruin_page, ruin_sectors
from support.pty_board import PtyBoard


class Reader(Device):
    """A test card as the host tools see one."""

    def __init__(self, card):
        super().__init__("card", False, card.sector_count * 512, 512)
        self.card = card

    def read_at(self, offset, view):
        self.card.readblocks(offset // 512, view)

    def write_at(self, offset, view):
        raise AssertionError("it wrote")

    def flush(self):
        pass

    close = flush


def rescued(card, out="out"):
    os.mkdir(out)
    contents = Contents(find_source(Reader(card), None, None), None)
    job = Rescue(HostTree("card"), out.encode())
    job.copy(contents)
    job.missing = contents.missing
    return job


def rows(out="out"):
    files = [path for path in Path(out).rglob("*") if path.is_file()]
    return {one for path in files for one in rows_of(path.read_bytes())}


def test_a_sound_card_with_a_pending_journal():
    book = ruin.logged(cut=True)
    before = save(book.card, Path("card.img")).read_bytes()
    assert "23 whole" in leanfs("rescue", "card.img", "out")
    assert rows() == book.due(False) and not Path("out/lost+found").exists()
    assert Path("card.img").read_bytes() == before
    assert "name a new directory" in leanfs("rescue", "card.img", "out", status=1)


@pytest.mark.parametrize("shape", [{}, {"size": 256 << 20, "fill": b"\0"}])
def test_any_one_page(shape):
    pages = pages_in_use(ruin.logged(**shape).card)
    cases = [(page, how) for page in pages for how in RUINS]
    for page, how in ruin.sample(cases, 10, 1):
        book = ruin.logged(cut=True, **shape)
        due = book.due(True) - ruin_page(book.card, page, how)
        rescued(book.card, f"{page}-{how}")
        assert due <= rows(f"{page}-{how}"), (page, how)


@pytest.mark.parametrize("root_too", [False, True])
@pytest.mark.parametrize(
    "shape",
    [{}, {"partition": "gpt"}, {"block_size": 4096, "size": 4 << 20}, {"extent_checksums": True}],
)
def test_no_table_and_no_superblock(shape, root_too):
    was = Oracle(ruin.logged(**shape).card)
    book = ruin.logged(cut=True, **shape)
    blocks = [was.primary, was.backup, was.bitmap] + [was.root] * root_too
    sectors = [(was.start + block * was.size) // 512 for block in blocks]
    ruin_sectors(book.card, [0, 1, book.card.sector_count - 1, *sectors], "unreadable")
    job = rescued(book.card)
    assert rows() == book.due(False)
    folder = f"out/lost+found/#{was.files['/logs'].number}" if root_too else "out/logs"
    assert Path(folder, "a.csv").read_bytes() == was.files["/logs/a.csv"].data
    assert bool(job.missing) == root_too
    assert was.files["/live.csv"].data in [
        p.read_bytes() for p in Path("out").rglob("*") if p.is_file()
    ]


def test_a_bad_sector_costs_only_itself():
    card = ruin.logged().card
    file = Oracle(card).files["/live.csv"]
    card.bad = {file.number + 3}
    (partial,) = [saved for saved in rescued(card).saved if saved.state != "whole"]
    assert (partial.path, partial.state) == ("live.csv", "partial")
    assert "512 bytes could not be read" in partial.faults[0]
    assert Path("out/live.csv").read_bytes() == file.data[:1024] + bytes(512) + file.data[1536:]


def lose_commits(card):
    for sector, data in card.sectors.items():
        if data[4:7] == b"LMJ":
            card.sectors[sector] = bytes(512)


def test_a_log_that_may_go_on_beyond_its_size_is_not_called_whole():
    card = ruin.logged(cut=True).card
    lose_commits(card)
    (log,) = [saved for saved in rescued(card).saved if saved.path == "live.csv"]
    assert log.state == "partial" and Path("out", log.faults[-1].split()[-1]).stat().st_size


def test_a_log_that_fills_its_blocks_may_go_on_in_others():
    card = sweep.Card(4 << 20, fill=b"\0")
    LeanVfs.mkfs(card)
    file = judge.mounted(card).open("/log", "wb")
    for number in range(40):
        file.write(b"%07d," % number * 64)
        file.flush()
    lose_commits(card)
    (log,) = [saved for saved in rescued(card).saved if saved.path == "log"]
    assert log.state == "partial"
    assert b"0000020," in Path("out", log.faults[-1].split()[-1]).read_bytes()


def test_the_summary_of_a_compressed_image():
    patient = surgery.populated()
    patient.destroy(patient.number("/d"))
    patient.destroy(patient.was.files["/x"].indirect[0])
    Path("card.gz").write_bytes(gzip.compress(save(patient.card, Path("c.img")).read_bytes()))
    said = leanfs("rescue", "card.gz", "out", status=1)
    assert (
        "partial: x " in said and "missing: /d: " in said and "unnamed: lost+found/end-of" in said
    )
    found = report("rescue", "c.img", "again", status=1)
    states = {file["path"]: file["state"] for file in found["files"]}
    assert (states["a"], states["x"]) == ("whole", "partial")
    assert states[f"lost+found/#{patient.number('/d/sub')}/deep"] == "unnamed"
    assert os.readlink("out/s") == "d/c" and Path("out/b").samefile("out/e/b2")


def test_names_cannot_lead_outside():
    patient = surgery.populated()
    Path("d").mkdir()
    patient.poke(patient.number("/s"), 200, b"../")
    patient.set_entry("/s", 12, b"e")  # A link, by the name of a directory.
    patient.set_entry("/a", 10, b"\4\0../a")
    patient.set_entry("/b", 12, b"\0")
    patient.set("/d/c", 28, "<H", 0o4755)
    rescued(patient.card)
    assert sorted(os.listdir()) == ["d", "out"] and not os.listdir("d")
    for path in ("/a", "/b"):
        copy = Path(f"out/lost+found/#{patient.number(path)}")
        assert copy.read_bytes() == patient.was.files[path].data
    assert os.stat("out/d/c").st_mode & 0o7777 == 0o755


def test_an_image_that_was_cut_short():
    book = ruin.logged(size=256 << 20, fill=b"\0")
    was = Oracle(book.card)
    end = was.start + (was.files["/live.csv"].number + 11) * 512
    os.truncate(save(book.card, Path("card.img")), end)
    assert "partial: live.csv" in leanfs("rescue", "card.img", "out", status=1)
    assert Path("out/logs/b.csv").read_bytes() == was.files["/logs/b.csv"].data
    assert Path("out/live.csv").read_bytes().rstrip(b"\0") == was.files["/live.csv"].data[:5120]


def test_nothing_to_find():
    Path("card.img").write_bytes(b"not a card " * 50_000)
    assert "no trace" in leanfs("rescue", "card.img", "out", status=1)
    assert not Path("out").exists()


def test_through_a_board():
    book = ruin.logged(fill=b"\0")
    ruin_page(book.card, 0, "garbage")
    save(book.card, Path("card.img"))
    with PtyBoard("flash", "card.img", "") as board:
        assert "unnamed" in leanfs("rescue", board.name, "out", status=1)
    assert rows() == book.due(False)
