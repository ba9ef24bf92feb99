"""Reading every block, and giving those that fail to the bad-block inode."""

from ...layout.inode import FILE
from ...lean.files.creation import make_node
from ...lean.files.inode import Inode
from ...lean.journal.commits import FREE
from ...lean.superblock import store_superblock
from ...platform.runtime import const
from ..survey.extents import survey
from ..survey.tolerance import attempt
from .lost_found import attach

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from ...lean.volume import LeanVolume
    from ...storage.disk import Disk
    from ..survey.tree import Tree

_RUN_BYTES = const(4096)


def _read(disk: "Disk", first: int, buf: memoryview) -> bool:
    disk.read(first, buf)
    return True


def _failing(volume: "LeanVolume", progress: "Callable[[int], object]") -> "Iterator[int]":
    blocks, disk = volume.blocks, volume.disk
    run = memoryview(bytearray(_RUN_BYTES))
    sectors = blocks.sector(blocks.count - 1, blocks.size - 1) + 1
    first = 0
    while first < sectors:
        count = min(_RUN_BYTES // blocks.sector_size, sectors - first)
        if not attempt(volume, _read, disk, first, run[: count * blocks.sector_size]):
            for sector in range(count):
                if not disk.read_if_sound(first + sector, run[: blocks.sector_size]):
                    for i in range(1 << blocks.down):
                        yield ((first + sector) << blocks.down >> blocks.up) + i
        progress(first << blocks.down >> blocks.up)
        first += count


def find_bad_blocks(tree: "Tree", progress: "Callable[[int], object]") -> "list[tuple[int, int]]":
    """Report those that are not listed yet, and return them as runs."""
    volume = tree.volume
    allocator = volume.allocator
    listed, new = tree.block_set(), tree.block_set()
    known = survey(volume, volume.superblock.bad, True)
    for start, count, _, _ in known.pieces() if known else ():
        listed.add(start, start + count)
    # A cut leaves such sectors in the journal, and the next commits write over them.
    listed.add(allocator.journal_start, allocator.journal_end)
    for block in _failing(volume, progress):
        if not listed.touches(block, block + 1):
            tree.report.note("bad block", block, b"", "cannot be read")
            if allocator.holds(block, 1):
                new.add(block, block + 1)
    return list(zip(new.starts, new.ends))


def list_bad_blocks(volume: "LeanVolume", bad: "list[tuple[int, int]]") -> None:
    """A file that has one of them then clashes with the list, and is moved."""
    allocator = volume.allocator
    for block, end in bad:
        while block < end:
            if allocator.skip(block, block + 1, 1) == block:
                volume.cache.begin(1)
                allocator.flip(block, 1, -1)
            block += 1
    number = volume.superblock.bad
    if not number:
        number = make_node(volume, FILE).number
        volume.unlist(number, FREE)
        volume.superblock.bad = number
        store_superblock(volume, False)
    node = Inode(volume, number)  # Never a SummedInode: its blocks must not be touched.
    node.read_map()
    for start, end in bad:
        attach(node, start, end - start, False)
