"""A cut at every sector of each workload, in each of five ways, and again during recovery."""

import pytest

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_mpy.lean.journal import commits
from lean_mpy.storage.disk import Disk
from lean_tools.sim.faults import Noise
from support import judge, sweep, workloads
from support.judge import SOAK
from support.model import view
from support.oracle import Oracle

# Sector size, buffer size, options for mkfs.
SHAPES = {
    "default": (512, 10240, {}),
    "small-buffer": (512, 4096, {}),
    "summed": (512, 10240, {"extent_checksums": True}),
    "256": (512, 4096, {"block_size": 256}),
    "4096": (512, 4096, {"block_size": 4096}),
    "512-on-4096": (4096, 4096, {"block_size": 512}),
    "256-summed-on-2048": (2048, 65536, {"block_size": 256, "extent_checksums": True}),
}
QUICK = [
    ("mixed", "default"),
    ("names", "small-buffer"),
    ("attributes", "summed"),
    ("rewrites", "default"),
    ("rewrites", "512-on-4096"),
    ("rewrites", "256"),
    ("settings", "default"),
    ("settings", "4096"),
    ("bursts", "default"),
    ("bursts", "small-buffer"),
]
FRAYED = ("new then garbage", "old then garbage")
WORKLOADS = ("mixed", "names", "attributes", "rewrites", "settings", "bursts")
EVERY = [(name, shape) for name in WORKLOADS for shape in SHAPES]


def run(shape, setup, work, size=512 << 10, kinds=sweep.CUTS, **more):
    sector_size, buffer_size, options = SHAPES[shape]
    card = sweep.Card(size, sector_size)
    LeanVfs.mkfs(card, **options, **more)
    return run_on(card, buffer_size, setup, work, kinds)


def run_on(card, buffer_size, setup, work, kinds=sweep.CUTS):
    return sweep.sweep(
        card,
        lambda device: judge.mounted(device, buffer_size=buffer_size),
        setup,
        work,
        lambda device: judge.recover(device, buffer_size=buffer_size),
        kinds,
        again_every=50 if SOAK else 100,
    )


@pytest.fixture
def survives(count_cuts):
    def verdict(result, at_least=100):
        cuts, faults = result
        assert faults == [] and cuts >= at_least
        count_cuts(cuts)

    return verdict


@pytest.mark.parametrize(("name", "shape"), EVERY if SOAK else QUICK)
@pytest.mark.thorough_after_first
def test_workload(name, shape, survives):
    survives(run(shape, [], getattr(workloads, name)(), kinds=sweep.CUTS + FRAYED * SOAK))


@pytest.mark.parametrize("shape", ["256", "default", "summed"] if SOAK else ["256"])
@pytest.mark.thorough
def test_several_indirect_blocks(shape, survives):
    block_size = SHAPES[shape][2].get("block_size", 512)
    per_table = (block_size - 56) // 12
    survives(run(shape, *workloads.fragments(3 + 2 * per_table, block_size)))


@pytest.mark.parametrize("shape", ["256", "512-on-4096", "256-summed-on-2048"])
@pytest.mark.thorough_after_first
def test_a_tear_that_spares_the_superblock_but_not_its_neighbours(shape, survives):
    work = workloads.put("/a", b"a") + [("remount",), ("mkdir", "/d"), ("remount",)]
    survives(run(shape, [], work, kinds=FRAYED), 40)


def test_freeing_huge_files(survives):
    setup, work = workloads.huge(20 << 20 if SOAK else 9 << 20)
    kinds = sweep.CUTS if SOAK else ("garbage", "subset")
    survives(run("small-buffer", setup, work, 63 << 20, kinds), 50)


def test_unflushed_files_beside_huge_work(survives):
    """Both take several commits, which must neither show an empty file nor strand blocks."""
    setup = workloads.huge(9 << 20)[0] + workloads.put("/log", b"x")
    work = [("open", 0, "/tmp", "w"), ("write", 0, b"new"), ("rename", "/tmp", "/h1")]
    work += [("open", 1, "/log", "a"), ("reserve", 1, 9 << 20)]
    survives(run("small-buffer", setup, work, 63 << 20, ("garbage",)), 20)


def test_a_cut_in_a_huge_append_strands_no_blocks():
    card = sweep.Card(32 << 20, fill=b"\0")
    LeanVfs.mkfs(card)
    fs = judge.mounted(card)
    with fs.open("/log", "ab") as file:
        file.write(b"row")
    free = fs.statvfs("/")[3]
    fs.open("/log", "ab").write(bytes(24 << 20))
    assert judge.mounted(card).statvfs("/")[3] >= free


@pytest.mark.parametrize("seed", range(7 if SOAK else 2))
@pytest.mark.thorough
def test_random_work_on_a_nearly_full_card(seed, survives):
    shape = list(SHAPES)[seed % len(SHAPES)]
    size = 256 << 10 if "4096" in shape or "2048" in shape else 64 << 10
    survives(run(shape, [], workloads.random_ops(seed, 400 if SOAK else 120), size))


@pytest.mark.thorough
def test_first_write_to_a_foreign_volume(third_party, survives):
    device, _ = third_party("lean10-512-floppy")
    card = sweep.Card(device.sector_count * 512)
    card.blank, card.sectors = device.blank, device.sectors
    before = view(judge.mounted(card, True))
    start = card.copy()
    with judge.mounted(card).open("/new", "w") as file:
        file.write("row")
    cuts = 0
    for _, _, cut in sweep.cut_cards(start, card.log, sweep.CUTS, Noise(1)):
        seen = judge.recover(cut)
        assert seen.pop("/new", [b""])[-1] in (b"", b"row") and seen == before
        cuts += 1
    survives((cuts, []))


@pytest.mark.parametrize("partition", [False, "mbr", "gpt"])
@pytest.mark.thorough_after_first
def test_a_half_made_volume_never_mounts(partition, survives):
    card = sweep.Card(600 << 10, fill=b"\0")
    LeanVfs.mkfs(card, label="OLD", partition=partition == "gpt" and "mbr")
    fs = judge.mounted(card)
    fs.open("/old", "wb").write(workloads.blob(200_000, b"o"))
    fs.umount()
    start = card.copy()
    card.log = []
    LeanVfs.mkfs(card, label="NEW", partition=partition)
    outcomes = []
    for _, _, cut in sweep.cut_cards(
        start, card.log, sweep.CUTS if SOAK else ("garbage",), Noise(1)
    ):
        try:
            fs = judge.mounted(cut)
        except OSError:
            outcomes.append(None)
            continue
        outcomes.append(fs.getlabel())
        if outcomes[-1] == "OLD":
            assert fs.open("/old", "rb").read() == workloads.blob(200_000, b"o")
        fs.umount()
        assert check(cut) == []
    assert {"OLD", None} <= set(outcomes)
    survives((len(outcomes), []))


def test_the_sweep_fails_without_the_commit_checksum(monkeypatch):
    monkeypatch.setattr(commits, "digest", lambda *_: None)
    assert run("default", [], workloads.rewrites()[:6], kinds=("garbage",))[1]


@pytest.mark.parametrize("which", ["before", "after"])
@pytest.mark.thorough_after_first
def test_the_sweep_fails_without_a_sync(which, monkeypatch):
    """The sync before a commit, or the one after it."""
    real = Disk.sync

    def sync(disk):
        written = [entry[0] for entry in card.log if entry and len(entry) == 2]
        if not written or (written[-1] in slots) != (which == "after"):
            real(disk)

    card = sweep.Card(512 << 10)
    LeanVfs.mkfs(card)
    journal = Oracle(card).journal
    slots = range(journal, journal + 64)
    setup = [("mkdir", "/started")]

    def mount_then_sabotage(device):
        fs = judge.mounted(device)
        monkeypatch.setattr(Disk, "sync", sync)
        return fs

    start, log, allowed = sweep.record(card, mount_then_sabotage, setup, workloads.common()[:40])
    monkeypatch.undo()
    assert sweep.judge_cuts(start, log, allowed, judge.recover, ("subset",) * 4)[1]
