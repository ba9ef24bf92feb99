"""Facts about a mounted volume, and a map of its use."""

from typing import Any

from lean_mpy.fsck.survey.tree import Tree
from lean_mpy.layout.inode import FILE
from lean_mpy.layout.superblock import CLEAN, ERROR
from lean_mpy.lean.space.runs import runs
from lean_mpy.lean.volume import LeanVolume

from ..problems import Problem
from .volumes import offset_of, volume_of

_CELLS = 64 * 8


def facts(fs: Any) -> dict[str, Any]:
    volume = volume_of(fs)
    block_size, _, blocks, free = fs.statvfs("/")[:4]
    found = {
        "format": volume.format,
        "label": fs.getlabel(),
        "uuid": volume.uuid.hex(),
        "offset": offset_of(fs),
        "block_size": block_size,
        "blocks": blocks,
        "free_blocks": free,
        "size": blocks * block_size,
        "used": (blocks - free) * block_size,
    }
    if isinstance(volume, LeanVolume):
        copy = volume.superblock
        pending = volume.recovery and volume.recovery.pending
        found |= {
            "band_blocks": volume.allocator.band_size,
            "extent_checksums": volume.summed,
            "clean": bool(copy.state & CLEAN),
            "errors": bool(copy.state & ERROR),
            "journal": "pending" if pending else "retired" if volume.journal.first else "none",
            "pending_sectors": len(volume.cache.pending),
        }
    return found


def use_map(fs: Any) -> dict[str, Any]:
    """For each equal stretch: how full it is, and whether a file in several pieces lies there."""
    volume = volume_of(fs)
    if not isinstance(volume, LeanVolume):
        raise Problem("--map is for LEAN 1.0 volumes")
    count = volume.blocks.count
    step = -(-count // _CELLS)
    used = []
    for low in range(0, count, step):
        high = min(low + step, count)
        taken = runs(volume.allocator, low, high, 1)
        used.append(sum(end - start for start, end in taken) / (high - low))
    split: set[int] = set()
    files = fragmented = 0
    for found in Tree(volume, 0).files():
        if found.kind == FILE:
            # The inode's own block often lies apart, and that costs a reader nothing.
            pieces = [p[:2] for p in found.pieces() if p[3] and p[:2] != (found.number, 1)]
            files += 1
            if any(a[0] + a[1] != b[0] for a, b in zip(pieces, pieces[1:])):
                fragmented += 1
                for start, length in pieces:
                    split.update(range(start // step, (start + length - 1) // step + 1))
    return {
        "cell_blocks": step,
        "used": used,
        "fragmented_cells": sorted(split),
        "files": files,
        "fragmented_files": fragmented,
    }
