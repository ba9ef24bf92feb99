"""Mounting a LEAN card after a cut, and holding it to all five promises."""

import os

from lean_mpy import LeanVfs
from lean_mpy.flags import PREALLOC
from lean_mpy.fsck import check
from support.model import view
from support.oracle import Oracle

SOAK = bool(os.environ.get("LEAN_SOAK"))
_KINDS = {1: 0x8000, 2: 0x4000, 3: 0xA000}


def mounted(device, readonly=False, **options):
    fs = LeanVfs(device, **options)
    fs.mount(readonly, False)
    return fs


def assert_plain_lean(device):
    """Both readers must find nothing wrong. Returns the independent one."""
    assert check(device) == []
    return Oracle(device)


def oracle_view(oracle):
    found = {path + " (kept)": None for path in oracle.kept}
    for path, file in oracle.files.items():
        data = b"" if file.kind == 2 else file.data
        found[path] = (_KINDS[file.kind], file.flags & 0o7777, file.xattrs, data)
    return found


def recover(card, **options):
    card.log = []
    seen = None
    # A sector that the caller was overwriting may be left unreadable; the rest must not be.
    if not card.unreadable:
        seen = view(mounted(card, True, verify=True, **options))
        assert not any(card.log), "a read-only mount wrote"
    fs = mounted(card, **options)
    free = fs.statvfs("/")[3]
    fs.umount()
    for sector in card.unreadable:
        card.sectors[sector] = b"\xa5" * card.sector_size
    card.unreadable.clear()
    oracle = assert_plain_lean(card)
    assert oracle.free == free, "statvfs was wrong after the cut"
    for path, file in oracle.files.items():
        assert file.flags & PREALLOC or not file.spare_blocks, "blocks leaked to " + path
    assert seen in (None, oracle_view(oracle)), "a read-only mount showed other files"
    return oracle_view(oracle)
