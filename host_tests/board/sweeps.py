"""Power cuts at the sectors of each workload, with recovery and the checker on MicroPython."""

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from support import sweep, workloads
from support.model import view

try:  # Once loaded it stays; otherwise every check would compile the checker's source anew.
    import lean_mpy.fsck.checker  # noqa: F401
except ImportError:
    pass


def recover(card):
    fs = LeanVfs(card)
    seen = view(fs)
    fs.umount()
    assert check(card) == []
    return seen


def survives(kind, setup, work, **options):
    card = sweep.Card(512 << 10)
    LeanVfs.mkfs(card, **options)
    cuts, faults = sweep.sweep(card, LeanVfs, setup, work, recover, (kind,), again_every=50)
    print("CUTS", cuts)
    assert faults == [], faults[:3]
    assert cuts > 20


def test_logging():
    survives("garbage", [], workloads.mixed())


def test_names():
    survives("subset", [], workloads.names())


def test_attributes():
    survives("half", [], workloads.attributes(), extent_checksums=True)


def test_rewrites():
    survives("garbage", [], workloads.rewrites())


def test_small_rewrites():
    survives("garbage", [], workloads.settings())


def test_bursts():
    survives("subset", [], workloads.bursts())


def test_indirect_blocks():
    survives("subset", *workloads.fragments(20, 256), block_size=256)
