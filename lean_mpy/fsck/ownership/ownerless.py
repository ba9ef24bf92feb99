"""Reading blocks that have no owner: which hold inodes, and which hold anything at all."""

from ...layout.inode import (
    EXTENT_COUNT,
    FILE,
    INODE_EXTENTS,
    INODE_MAGIC,
    MAGIC_AT,
    SYMLINK,
    TABLE_MAGIC,
    TABLE_SELF,
)
from ...platform.runtime import const
from ..survey.tolerance import attempt

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...lean.volume import LeanVolume
    from ..survey.tree import Tree

_LONG_BLANK = const(65536)  # Fewer blank bytes than this, between others, are part of the data.
_AHEAD = const(8)


class Search:
    """For inodes. It remembers where it has looked, since that may be much of a card."""

    def __init__(self, tree: "Tree") -> None:
        self.tree = tree
        self.done = tree.block_set()
        self.found: list[int] = []
        self.complete = True  # There was room to note every inode.

    def look(self, low: int, high: int) -> None:
        for start, end, done in self.done.split(low, high):
            block = start
            while not done and block < end:
                if len(self.found) >= 4 * self.tree.capacity:
                    self.complete = False
                    break
                self._examine(block, end)
                block += 1
            self.done.add(start, block)

    def _examine(self, block: int, end: int) -> None:
        tree = self.tree
        blocks = tree.volume.blocks
        sector = blocks.sector(block)
        at = blocks.at + MAGIC_AT
        ahead = 1 if blocks.up else min(_AHEAD, (end - block) >> blocks.down)
        view = attempt(tree.volume, blocks.cache.read, sector, ahead)
        magic = view and bytes(view[at : at + 4])
        if magic == INODE_MAGIC:
            found = tree.survey(block)
            if found and found.sealed and found.links and FILE <= found.kind <= SYMLINK:
                if block not in self.found:
                    self.found.append(block)
        elif magic == TABLE_MAGIC and blocks.get64(block, TABLE_SELF) == block:
            tree.spent.add(block, block + 1)  # It would part a row that straddles two extents.
        elif magic == bytes(4) and _was_inode(tree.volume, block):
            tree.spent.add(block, block + 1)  # On a full card, these are the room to work in.
        elif not view and _is_blank(tree.volume, block):
            tree.spent.add(block, block + 1)


def _was_inode(volume: "LeanVolume", block: int) -> bool:
    """Freeing zeroes its checksum and magic, and leaves the extent that names its own block."""
    blocks = volume.blocks
    is_mapped = 0 < blocks.get(block, EXTENT_COUNT) <= volume.inode_slots
    return is_mapped and not blocks.get64(block, 0) and blocks.get64(block, INODE_EXTENTS) == block


def is_blank(data: "bytes | None") -> bool:
    """Zeros, 0xFF, or what could not be read."""
    return not data or (data[0] in (0, 0xFF) and data == data[:1] * len(data))


def _is_blank(volume: "LeanVolume", block: int) -> bool:
    blocks = volume.blocks
    step = min(blocks.size, blocks.sector_size)
    for offset in range(0, blocks.size, step):
        if not is_blank(attempt(volume, blocks.fetch, block, offset, step)):
            return False
    return True


def with_data(volume: "LeanVolume", low: int, high: int) -> "Iterator[tuple[int, int]]":
    """Yield the parts of a range that are not blank. Where there is data, little is read."""
    stride = max(_LONG_BLANK >> volume.blocks.shift, 1)
    while True:
        while low < high and _is_blank(volume, low):
            low += 1
        if low == high:
            return
        last = low
        probe = floor = min(last + stride, high - 1)
        while probe > last:
            if _is_blank(volume, probe):
                probe -= 1
            else:
                last = probe
                probe = floor = min(last + stride, high - 1)
        yield low, last + 1
        low = floor + 1
