"""Freeing blocks, from the end of a file, in steps that each fit a commit.

While it lasts, the job is named in the journal's list of work, so that recovery can finish it.
"""

from ...platform.runtime import const, load
from ..journal.commits import FREE, TRIM
from .extents import INODE_SIZE, NEXT, PREVIOUS
from .inode import FORK, KIND_FORK, LINKS, SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume
    from .inode import Inode


def unlist(volume: "LeanVolume", item: int) -> None:
    if item in volume.journal.work:
        volume.journal.work.remove(item)
        volume.cache.changed = True


def trim(node: "Inode", keep: int) -> None:
    """Free all but `keep` blocks. The size on the card must already fit in them."""
    allocator = node.volume.allocator
    node.ahead = 0
    while node.block_count > keep:
        node.blocks.cache.begin(6)
        node.locate(node.block_count - 1)
        end = node.run_start + node.run_count
        in_chunk = ((end - 1) & ((1 << allocator.chunk_shift) - 1)) + 1
        count = min(node.run_count, node.block_count - keep, in_chunk)
        table = node.table if count == node.run_count and not node.slot else 0
        previous = table and node.blocks.get64(table, PREVIOUS)
        if previous:
            node.enter(previous, NEXT, table)
        # The map first: if the bitmap then turns out to be damaged, blocks only leak.
        if count == node.run_count:
            node.set_used(node.slot)
        node.resize_last(-count)
        if table:
            node.table = previous
            node.link_table(0, -1)
            node.table = 0
            node.blocks.seal(node.home, INODE_SIZE)
            allocator.release(table, 1)
        allocator.release(end - count, count)


def trim_excess(node: "Inode") -> None:
    """Free what was allocated ahead."""
    if node.dirty:
        node.blocks.cache.begin(1)
        node.save()
    trim(node, node.blocks_for(node.size))
    unlist(node.volume, 2 * node.number + TRIM)


def truncate(node: "Inode", size: int) -> None:
    if node.draft and node.home == node.number:
        return
    volume = node.volume
    volume.cache.begin(1)
    node.size = size
    node.save()
    if not node.draft:
        volume.journal.add(2 * node.number + TRIM)
    trim_excess(node)
    volume.cache.commit()  # Until then, the bytes cut off still count as committed.


def undo_growth(node: "Inode", block_count: int) -> None:
    if node.draft:
        load("lean.files.draft").abandon(node)
    else:
        trim(node, block_count)


def keep_reserved(node: "Inode") -> None:
    node.keep = node.dirty = True
    node.blocks.cache.begin(1)
    if not node.draft:
        node.save()
    unlist(node.volume, 2 * node.number + TRIM)


def finish_all(volume: "LeanVolume") -> None:
    while volume.journal.work:
        finish(volume, volume.journal.work[0])
    volume.cache.commit()


def finish(volume: "LeanVolume", item: int) -> None:
    """Do one item of work. What is too damaged to free is left to the checker."""
    if not volume.cache.journal:
        volume.cache.commit()  # With no journal, order alone keeps a live file's blocks safe.
    try:
        if item & 1 == TRIM:
            trim_excess(volume.node(item >> 1))
        else:
            node = volume.inode_class(volume, item >> 1)
            node.read_map()
            fork = _free(volume, node)
            if fork:
                _free(volume, fork)
    except OSError as fault:
        if fault is not volume.blocks.last_damage:
            raise
    unlist(volume, item)


def release_fork(node: "Inode") -> "Inode | None":
    """Within a step, detach the fork. Return it, listed as work, if no file shares it."""
    volume = node.volume
    number = node.blocks.get64(node.home, FORK)
    if not number:
        return None
    fork = volume.load(number)
    if fork.kind != KIND_FORK:
        raise node.blocks.damage("fork", number)
    node.blocks.put("<Q", node.home, FORK, 0)
    node.blocks.seal(node.home, INODE_SIZE)
    if node.blocks.get(number, LINKS) > 1:
        fork.add_links(-1)
        return None
    volume.journal.work.append(2 * number + FREE)
    return fork


def _free(volume: "LeanVolume", node: "Inode") -> "Inode | None":
    """Free the blocks of an inode structure, and the block that holds it."""
    blocks = volume.blocks
    allocator = volume.allocator
    home = node.home
    volume.cache.begin(3)
    fork = release_fork(node)
    count = node.block_count
    node.locate(0)
    if home != node.number or node.run_count < count or home + count > allocator.chunk_end(home):
        blocks.put("<Q", home, SIZE, 0)
        blocks.seal(home, INODE_SIZE)
        node.kind = 0
        trim(node, 1)
        count = 1
    volume.cache.begin(2)
    if volume.strays:  # A handle may come back for this number; it must find no inode.
        blocks.put("<Q", home, 0, 0)
    allocator.release(home, count)
    unlist(volume, 2 * home + FREE)
    return fork
