"""A damaged image for every repair, the report that is due, and what must survive."""

import functools
import struct
import tracemalloc

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_tools.sim import MemoryDevice
from lean_tools.sim.faults import Noise
from support import judge, sweep, workloads
from support.model import view
from support.ruin import sample
from support.surgery import populated


@functools.cache
def healthy(summed=False):
    return populated(extent_checksums=summed)


def q(value):
    return struct.pack("<Q", value)


def table(p, index):
    return p.was.files["/x"].indirect[index]


def data_of(p, path):
    return p.was.files[path].extents[-1][0] + 1


def cross_link(p, path, block):
    """Give a file one more extent: a block that is not its own."""
    used = len(p.was.files[path].extents)
    p.set(path, 104 + 8 * used, "<Q", block)
    p.set(path, 168 + 4 * used, "<I", 1)
    p.set(path, 8, "B", used + 1)
    p.set(path, 40, "<Q", p.was.files[path].blocks + 1)


# Name: the damage, a kind of finding that is due, the path that it names, paths that may change.
DAMAGE = {
    "primary superblock": (lambda p: p.destroy(p.was.primary), "superblock", "", ()),
    "backup superblock": (lambda p: p.destroy(p.was.backup), "superblock", "", ()),
    "error bit": (lambda p: p.set_super(12, "<I", 3), "state", "", ()),
    "foreign crash": (lambda p: p.set_super(12, "<I16s", 0, b"another uuid"), "state", "", ()),
    "label": (lambda p: p.set_super(32, "64s", b"\xff" * 64), "label", "", ()),
    "free count": (lambda p: p.set_super(104, "<Q", 7), "free count", "", ()),
    "bitmap checksum": (lambda p: p.set_super(144, "<I", 7), "bitmap", "", ()),
    "bitmap zeroed": (lambda p: p.poke(p.was.bitmap, 0, bytes(512)), "unmarked", "", ()),
    "leaked block": (lambda p: p.flip_bit(1500), "leak", "", ()),
    "journal inode": (lambda p: p.destroy(p.was.journal), "journal inode", "", ()),
    "bad inode": (lambda p: p.set_super(160, "<Q", 1500), "bad inode", "", ()),
    "inode checksum": (lambda p: p.poke(p.number("/b"), 0, b"oops"), "inode", "/b", ()),
    "inode type": (lambda p: p.set("/b", 31, "B", 0), "inode type", "/b", ()),
    "inode destroyed": (lambda p: p.destroy(p.number("/d/c")), "dangling", "/d/c", ("/d/c",)),
    "size": (lambda p: p.set("/d/c", 32, "<Q", 1 << 50), "map", "/d/c", ("/d/c",)),
    "block count": (lambda p: p.set("/b", 40, "<Q", 99), "map", "/b", ()),
    "indirect count": (lambda p: p.set("/x", 12, "<I", 9), "map", "/x", ()),
    "last indirect": (lambda p: p.set("/x", 88, "<Q", 0), "map", "/x", ()),
    "indirect checksum": (lambda p: p.poke(table(p, 0), 0, b"oops"), "map", "/x", ()),
    "indirect link back": (lambda p: p.set(table(p, 1), 32, "<Q", 5), "map", "/x", ()),
    "indirect destroyed": (lambda p: p.destroy(table(p, 1)), "extent", "/x", ("/x",)),
    "indirect loop": (lambda p: p.set(table(p, 0), 40, "<Q", table(p, 0)), "extent", "/x", ("/x",)),
    "extent outside": (lambda p: p.set("/x", 120, "<Q", 1 << 40), "extent", "/x", ("/x",)),
    "extent on the bitmap": (lambda p: cross_link(p, "/d/c", p.was.bitmap), "extent", "/d/c", ()),
    "data owned twice": (lambda p: cross_link(p, "/d/c", data_of(p, "/a")), "shared", "/a", ()),
    "inode owned twice": (lambda p: cross_link(p, "/a", p.number("/d/c")), "shared", "/a", ()),
    "too many links": (lambda p: p.set("/a", 16, "<I", 5), "links", "/a", ()),
    "too few links": (lambda p: p.set("/b", 16, "<I", 1), "links", "/e/b2", ()),
    "directory links": (lambda p: p.set("/d", 16, "<I", 9), "links", "/d", ()),
    "directory size": (lambda p: p.set("/e", 32, "<Q", 53), "directory size", "/e", ()),
    "wrong parent": (
        lambda p: p.poke(p.number("/d/sub"), 216, q(p.number("/e"))),
        "dots",
        "/d/sub",
        (),
    ),
    "no dots": (lambda p: p.poke(p.number("/e"), 200, bytes(32)), "dots", "/e", ()),
    "entry type": (lambda p: p.set_entry("/a", 8, b"\2"), "entry type", "/a", ()),
    "zero-length entry": (lambda p: p.set_entry("/a", 9, b"\0"), "entry", "/", ("/a",)),
    "no such type": (lambda p: p.set_entry("/d", 8, b"\6"), "entry type", "/d", ()),
    "entry cleared": (lambda p: p.set_entry("/a", 8, b"\0"), "lost", "", ("/a",)),
    "bad name": (lambda p: p.set_entry("/a", 12, b"\xff"), "name", "/\ufffd", ("/a",)),
    "slash in a name": (lambda p: p.set_entry("/a", 12, b"/"), "name", "//", ("/a",)),
    "repeated name": (lambda p: p.set_entry("/s", 12, b"a"), "repeat", "/a", ("/s",)),
    "cycle": (
        lambda p: p.set_entry("/d/c", 0, q(p.number("/")) + b"\2"),
        "parent",
        "/d/c",
        ("/d/c",),
    ),
    "two parents": (
        lambda p: p.set_entry("/a", 0, q(p.number("/d/sub")) + b"\2"),
        "parent",
        "/a",
        ("/a",),
    ),
    "listed twice": (
        lambda p: p.set_entry("/a", 0, q(p.number("/d")) + b"\2"),
        "parent",
        "/a",
        ("/a",),
    ),
    "link target": (lambda p: p.poke(p.number("/s"), 200, b"\xff"), "target", "/s", ("/s",)),
    "inline attribute": (lambda p: p.poke(p.number("/a"), 200, b"\xff" * 4), "attribute", "/a", ()),
    "fork attribute": (
        lambda p: p.poke(p.was.files["/a"].fork, 200, b"\xff" * 4),
        "attribute",
        "/a",
        (),
    ),
    "fork destroyed": (lambda p: p.destroy(p.was.files["/a"].fork), "fork", "/a", ()),
    "fork links": (lambda p: p.set(p.was.files["/a"].fork, 16, "<I", 3), "links", "/a", ()),
}


@pytest.mark.parametrize(
    "name, memory",
    [(name, 16384) for name in DAMAGE] + [(name, 128) for name in sample(DAMAGE, 15, 1)],
)
def test_repair(name, memory):
    damage, kind, path, may_change = DAMAGE[name]
    patient = healthy().copy()
    damage(patient)
    patient.card.reset_counts()
    found = check(patient.card, memory=memory)
    assert (kind, path) in [(f.kind, f.path) for f in found], found
    assert patient.card.writes == 0 and not any(f.repaired for f in found)
    assert all(str(f.block) in repr(f) for f in found)

    mended = check(patient.card, repair=True, memory=memory)
    assert kind in [f.kind for f in mended] and all(f.repaired for f in mended), mended
    after = judge.assert_plain_lean(patient.card).files
    for path, file in patient.was.files.items():
        if file.kind != 2 and path not in may_change:
            assert after[path].data == file.data, path
    if name in ("zero-length entry", "bad name", "slash in a name", "two parents", "listed twice"):
        assert patient.was.files["/a"].data in [file.data for file in after.values()]


@pytest.mark.parametrize("victim", ["/d", "/"])
def test_files_of_a_destroyed_directory_come_back(victim):
    patient = healthy().copy()
    patient.destroy(patient.number(victim))
    assert "lost" in [f.kind for f in check(patient.card)]
    check(patient.card, repair=True)
    after = judge.assert_plain_lean(patient.card).files
    top, rest = ("/d/sub", "/deep") if victim == "/d" else ("/d", "/sub/deep")
    assert (
        after[f"/lost+found/#{patient.number(top)}{rest}"].data
        == patient.was.files["/d/sub/deep"].data
    )
    contents = lambda files: {f.data for f in files.values() if f.kind != 2}  # noqa: E731
    assert contents(after) == contents(patient.was.files)


def test_more_lost_files_than_one_round_takes():
    patient = healthy().copy()
    fs = judge.mounted(patient.card)
    for i in range(150):
        fs.open(f"/e/{i}", "w").write(str(i))
    fs.umount()
    patient.destroy(patient.number("/e"))
    check(patient.card, repair=True)
    after = judge.assert_plain_lean(patient.card).files
    assert sorted(int(f.data) for p, f in after.items() if "#" in p) == list(range(150))


def test_extent_checksums():
    patient = healthy(True).copy()
    patient.poke(data_of(patient, "/b"), 9, b"rot")
    fs = judge.mounted(patient.card.copy(), verify=True)
    with pytest.raises(OSError, match="damaged data"):
        fs.open("/b", "rb").read()
    with pytest.raises(OSError, match="damaged data"):
        fs.open("/b", "r+b").write(b"this must not bless the damage")
    assert {f.kind for f in check(patient.card, repair=True)} == {"data"}
    judge.assert_plain_lean(patient.card)


def test_bad_blocks_are_listed_and_never_used_again():
    patient = healthy().copy()
    card = patient.card
    card.bad = {data_of(patient, "/b"), *range(900, 940, 2)}
    assert check(card) == []
    found = check(card, repair=True, surface=True)
    assert {f.block for f in found if f.kind == "bad block"} == card.bad
    assert "/b" in [f.path for f in found] and check(card, surface=True) == []
    fs = judge.mounted(card)
    assert fs.open("/b", "rb").read()[512:] == patient.was.files["/b"].data[512:]
    card.log = []
    with pytest.raises(OSError, match="28"), fs.open("/fill", "ab") as file:
        while True:
            file.write(b"x" * 512)
    fs.umount()
    assert not card.bad & {entry[0] for entry in card.log if entry}
    judge.assert_plain_lean(card)


def with_a_bad_sector(index, spare=None):
    card = sweep.Card(512 << 10, fill=b"\0")
    LeanVfs.mkfs(card)
    fs = judge.mounted(card)
    data = workloads.blob(40 * 512, b"x")
    with fs.open("/log", "wb") as file:
        file.write(data)
    if spare is not None:
        fs.open("/fill", "ab").reserve((fs.statvfs("/")[3] - spare) * 512)
    card.bad = {fs.stat("/log")[1] + 1 + index}
    fs.umount()
    return card, data[: index * 512] + bytes(512) + data[(index + 1) * 512 :]


@pytest.mark.parametrize("index", range(0, 40, 3))
def test_a_bad_sector_costs_only_itself(index):
    card, rest = with_a_bad_sector(index)
    assert all(finding.repaired for finding in check(card, repair=True, surface=True))
    assert judge.mounted(card).open("/log", "rb").read() == rest


@pytest.mark.parametrize("spare", [0, 20])
def test_a_repair_with_no_room_waits_and_cuts_nothing(spare):
    card, rest = with_a_bad_sector(5, spare)
    assert not all(finding.repaired for finding in check(card, repair=True, surface=True))
    assert "state" in [finding.kind for finding in check(card)]
    fs = judge.mounted(card)
    fs.remove("/fill")
    fs.umount()
    assert all(finding.repaired for finding in check(card, repair=True, surface=True))
    assert judge.mounted(card).open("/log", "rb").read() == rest


@pytest.mark.parametrize("part", ["journal", "bitmap"])
def test_an_unreadable_sector_of_the_volumes_own(part):
    patient = healthy().copy()
    patient.card.unreadable = {getattr(patient.was, part)}
    assert view(judge.mounted(patient.card, True)) == judge.oracle_view(patient.was)
    assert check(patient.card) and all(f.repaired for f in check(patient.card, repair=True))
    patient.card.unreadable = set()
    assert check(patient.card) == []
    assert view(judge.mounted(patient.card, True)) == judge.oracle_view(patient.was)


def test_no_table_is_put_over_a_newer_bare_volume():
    device = MemoryDevice(64 << 20)
    LeanVfs.mkfs(device)
    del device.sectors[0]
    LeanVfs.mkfs(device, partition=False)
    with pytest.raises(OSError, match="no partition 1"):
        check(device, repair=True, partition=1)


def test_a_shared_fork_is_copied_on_write_and_reserved_bits_stay():
    patient = healthy().copy()
    fork = patient.was.files["/a"].fork
    patient.set("/b", 96, "<Q", fork)
    patient.set(fork, 16, "<I", 2)
    patient.poke(fork, 202, b"\x50")
    assert check(patient.card) == []
    fs = judge.mounted(patient.card)
    fs.setxattr("/a", "user.f", bytes(900))
    fs.setxattr("/a", "user.g", bytes(900))
    fs.umount()
    after = judge.assert_plain_lean(patient.card)
    assert after.files["/b"].xattrs == {"user.f": patient.was.files["/a"].xattrs["user.f"]}
    assert after.inodes[after.files["/a"].fork].data[2] == 0x50


def test_a_pending_journal_is_no_fault():
    card = healthy().copy().card
    fs = judge.mounted(card)
    fs.open("/a", "wb").write(bytes(3000))
    fs.open("/new", "wb").write(bytes(3000))
    fs.mkdir("/commit")
    assert check(card) == [] == check(card, repair=True)
    assert judge.assert_plain_lean(card).files["/a"].data == healthy().was.files["/a"].data


def test_a_cut_during_repair_loses_nothing_more(count_cuts):
    patient = healthy().copy()
    patient.destroy(patient.number("/d"))
    cross_link(patient, "/a", data_of(patient, "/b"))
    start = patient.card.copy()
    patient.card.log = []
    check(patient.card, repair=True)
    cuts = sample(sweep.cut_cards(start, patient.card.log, ("garbage",), Noise(1)), 25, 1)
    for _, _, cut in cuts:
        check(cut, repair=True)
        kept = {f.data for f in judge.assert_plain_lean(cut).files.values()}
        assert {f.data for f in patient.was.files.values() if f.kind != 2} <= kept
    count_cuts(len(cuts))


@pytest.mark.thorough
def test_a_large_card_in_little_memory_with_progress():
    device = MemoryDevice(32 * 10**9)
    LeanVfs.mkfs(device)
    fs = judge.mounted(device)
    for i in range(300):
        fs.open(f"/{i}", "ab").reserve(4 << 20)
    fs.umount()
    last = [0, 0]

    def progress(done, total):
        assert 0 <= done <= total
        last[:] = done, total

    tracemalloc.start()
    assert check(device, progress=progress, memory=2048) == []
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100_000 and last[0] == last[1] > 0
