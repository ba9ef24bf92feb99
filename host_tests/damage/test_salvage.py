"""A repair never makes things worse, and says what became of the data."""

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_tools.sim.faults import Noise
from support import judge, ruin, sweep
from support.oracle import Oracle
from support.pages import ruin_page, ruin_sectors
from support.surgery import Patient


def patient(**shape):
    return Patient(ruin.logged(**shape).card)


def repaired(patient):
    findings = check(patient.card, repair=True)
    assert findings and all(finding.repaired for finding in findings), findings
    return judge.assert_plain_lean(patient.card).files, {f.path: f.message for f in findings}


def assert_untouched(was, after, but=()):
    for path, file in was.files.items():
        if file.kind != 2 and not path.startswith(but):
            assert after[path].data == file.data, path


@pytest.mark.parametrize("summed", [False, True])
def test_a_broken_chain_is_followed_from_both_ends(summed):
    p = patient(extent_checksums=summed, fill=b"\0")
    log = p.was.files["/logs/a.csv"]
    p.destroy(log.indirect[0])
    after, said = repaired(p)
    head, end = after["/logs/a.csv"].data, after[f"/lost+found/end-of-{log.number}"].data
    (middle,) = [file.data for path, file in after.items() if "blocks-" in path]
    assert head + middle.replace(b"\xde", b"") + end == log.data
    assert f"keeps {len(head)} of its {len(log.data)} bytes" in said["/logs/a.csv"]
    assert f"{len(end)} bytes from behind the break in /logs/a.csv" in said.values()
    assert_untouched(p.was, after, "/logs/a.csv")


def test_a_log_with_no_inode_comes_back_in_order():
    p = patient(fill=b"\0")
    p.destroy(p.number("/logs/b.csv"))
    after, said = repaired(p)
    ((name, file),) = [item for item in after.items() if "blocks-" in item[0]]
    assert file.data == p.was.files["/logs/b.csv"].data
    assert said[name].startswith(f"{len(file.data)} bytes") and "/logs/b.csv" in said


@pytest.mark.parametrize("forged", [False, True])
@pytest.mark.parametrize("victim", ["/live.csv", "/logs/old/day-11.csv"])
def test_a_directory_is_not_mended_in_another_files_blocks(victim, forged):
    """The second victim has lost its name, by the same fault."""
    p = patient()
    folder, file = p.number("/logs/old"), p.was.files[victim]
    block = file.extents[-1][0] + 1
    if forged:
        p.set(folder, 112, "<Q", block)
    else:
        p.poke(folder, 112, block.to_bytes(8, "little"))
    after, _ = repaired(p)
    assert_untouched(p.was, after, "/logs/old")
    saved = b"".join(file.data for file in after.values())
    assert all(file.data[at : at + 512] in saved for at in range(0, len(file.data), 512))


@pytest.mark.parametrize("block_count_too", [False, True])
@pytest.mark.parametrize("foreign", [False, True])
def test_a_journal_that_claims_the_files_behind_it(foreign, block_count_too):
    p = patient()
    p.set(p.was.journal, 168, "<I", 600)
    if block_count_too:
        p.set(p.was.journal, 40, "<Q", 600)
    if foreign:
        p.poke(p.was.journal, 200, b"another")
    assert_untouched(p.was, repaired(p)[0])


def test_a_superblock_that_calls_a_log_its_journal_or_root():
    for offset in (168, 152):
        p = patient()
        p.set_super(offset, "<Q", p.number("/live.csv"))
        assert p.was.files["/live.csv"].data in [file.data for file in repaired(p)[0].values()]


def test_a_ruined_bitmap_alone_brings_no_stale_data_back():
    for content in (bytes(512), b"\xff" * 512, Noise(2).garbage(512)):
        p = patient()
        p.poke(p.was.bitmap, 0, content)
        assert repaired(p)[0].keys() == p.was.files.keys()


def test_files_are_found_where_the_whole_bitmap_is_gone():
    card = sweep.Card(256 << 20, fill=b"\0")
    LeanVfs.mkfs(card)
    fs = judge.mounted(card)
    fs.open("/room", "ab").reserve(70 << 20)
    fs.mkdir("/d")
    fs.open("/d/far", "wb").write(b"beyond the first page of the bitmap")
    fs.umount()
    was = Oracle(card)
    first = was.start // 512
    sectors = [*range(first + was.bitmap, first + was.root), first + was.files["/d"].number]
    ruin_sectors(card, sectors, "zeros")
    after, _ = repaired(Patient(card, was))
    assert after[f"/lost+found/#{was.files['/d/far'].number}"].data == was.files["/d/far"].data


def test_rows_beyond_an_old_size_go_to_a_file_of_their_own():
    book = ruin.logged(cut=True, fill=b"\0")
    was = Oracle(ruin.logged(fill=b"\0").card)
    ruin_sectors(book.card, range(was.journal + 1, was.journal + 64), "zeros")
    before = judge.mounted(book.card, True).open("/live.csv", "rb").read()
    after, _ = repaired(Patient(book.card, was))
    log = was.files["/live.csv"]
    more = after[f"/lost+found/after-{log.number}"].data.rstrip(b"\0")
    assert after["/live.csv"].data == before and more and log.data.startswith(before + more)


def test_a_gpt_comes_back_as_it_was():
    card = ruin.logged(partition="gpt", fill=b"\0").card
    for page in (0, 1, 62, 63):
        ruined = card.copy()
        ruin_page(ruined, page, "garbage")
        assert "partition table" in [f.kind for f in check(ruined, repair=True)]
        for sector in (*range(1, 34), *range(card.sector_count - 33, card.sector_count)):
            assert ruined.sectors.get(sector) == card.sectors.get(sector)


def test_many_lost_files_in_little_memory():
    card = sweep.Card(1 << 20, fill=b"\0")
    LeanVfs.mkfs(card)
    fs = judge.mounted(card)
    for i in range(90):
        fs.open(f"/{i}", "w").write(str(i))
    fs.umount()
    p = Patient(card)
    p.destroy(p.was.root)
    findings = check(card, repair=True, memory=256)
    assert len(findings) < 70 and all(finding.repaired for finding in findings)
    after = judge.assert_plain_lean(card).files
    assert sorted(int(f.data) for path, f in after.items() if "#" in path) == list(range(90))


def test_the_last_free_blocks_go_to_the_newest_rows():
    card = sweep.Card(256 << 10, fill=b"\0")
    LeanVfs.mkfs(card)
    journal = Oracle(card).journal
    fs = judge.mounted(card)
    log = fs.open("/log", "ab")
    log.reserve(8192)
    log.write(b"o" * 512)
    with fs.open("/fill", "wb") as file:
        file.write(bytes(512 * (fs.statvfs("/")[3] - 3)))
    fs.umount()
    log = fs.open("/log", "ab")
    for _ in range(12):
        log.write(b"r" * 64)
        log.flush()
    ruin_sectors(card, range(journal + 1, journal + 33), "zeros")
    check(card, repair=True)
    assert any(file.data == b"r" * 512 for file in Oracle(card).files.values())


def test_a_weak_sector_in_a_large_backup_superblock_is_a_finding():
    card = sweep.Card(1 << 20, fill=b"\0")
    LeanVfs.mkfs(card, block_size=4096)
    weak, noise = Oracle(card).backup * 8 + 3, Noise(1)

    def read(first, buf):
        if first <= weak < first + len(buf) // 512 and noise.below(10) < 7:
            raise OSError(5, "weak")
        sweep.Card.readblocks(card, first, buf)

    card.readblocks = read
    assert {finding.kind for _ in range(40) for finding in check(card)} == {"superblock"}
