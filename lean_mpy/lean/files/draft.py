"""`open(path, "w")` on a file that has content: the old stays on the card until a flush.

The new extent map grows in a copy of the inode structure, held in a spare block and listed as
work to be freed. To publish, the two maps change places. Either way, freeing whatever map the
spare block holds is all that recovery has to do, and the file keeps its number and its links.
"""

from ...flags import IMMUTABLE
from ...platform.runtime import const
from ...volume.node import ABANDONED
from ..journal.commits import FREE, TRIM
from . import freeing as shrink
from .creation import allocate_inode, format_inode
from .extents import (
    BLOCK_COUNT,
    EXTENT_COUNT,
    FIRST_TABLE,
    INODE_EXTENTS,
    INODE_SIZE,
    LAST_TABLE,
    TABLE_COUNT,
)
from .inode import ATTRIBUTES, INLINE_ATTRIBUTES, SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .inode import Inode

_MAP_FIELDS = (
    (EXTENT_COUNT, 1),
    (TABLE_COUNT, 4),
    (BLOCK_COUNT, 8),
    (FIRST_TABLE, 8),
    (LAST_TABLE, 8),
    (INODE_EXTENTS, INODE_SIZE - INODE_EXTENTS),
)


def begin(node: "Inode") -> None:
    volume = node.volume
    if node.draft:
        node.truncate(0)
    elif node.blocks.get(node.number, ATTRIBUTES) & IMMUTABLE:
        # Its blocks must not move, so it is emptied in place.
        node.size = node.ahead = 0
        node.dirty = True
        volume.sync()
    else:
        if volume.is_unsettled(node):
            volume.flush(node, True)
        start_draft(node)


def start_draft(node: "Inode") -> None:
    node.draft = True
    node.skew = node.blocks.size
    node.size = node.table = node.run_count = node.ahead = 0
    node.block_count = node.direct_blocks = 1


def give_home(node: "Inode") -> None:
    """Only a draft with content needs the spare block, so a full card can still empty a file."""
    if node.home == node.number:
        volume = node.volume
        spare = allocate_inode(volume)
        format_inode(volume, spare, node.kind, INLINE_ATTRIBUTES)
        node.blocks.put("<Q", spare, INODE_EXTENTS, node.number)
        node.home = spare
        node.seal()


def publish(node: "Inode") -> int:
    """Swap the maps, and return the work item that frees the old one, or 0."""
    volume = node.volume
    blocks = node.blocks
    spare = node.home
    node.draft = False
    if spare == node.number:
        node.read_map()
        node.truncate(0)
        return 0
    volume.cache.begin(2)
    for offset, count in _MAP_FIELDS:
        values = [
            bytes(blocks.read(block)[blocks.at + offset : blocks.at + offset + count])
            for block in (spare, node.number)
        ]
        blocks.put("%ds" % count, node.number, offset, values[0])
        blocks.put("%ds" % count, spare, offset, values[1])
    blocks.put("<Q", spare, SIZE, 0)
    blocks.seal(spare, INODE_SIZE)
    node.home = node.number
    flags = blocks.get(node.number, ATTRIBUTES)
    if not flags & INLINE_ATTRIBUTES:
        blocks.put("<I", node.number, ATTRIBUTES, flags | INLINE_ATTRIBUTES)
        blocks.put("<I", node.number, INODE_SIZE, blocks.size - INODE_SIZE - 4)
    node.seal()
    node.save()
    if not node.keep:
        volume.journal.add(2 * node.number + TRIM)
    return 2 * spare + FREE


def abandon(node: "Inode") -> None:
    """There is no room for both: the old content stays, and its writers fail from now on."""
    volume = node.volume
    if node in volume.nodes:
        volume.retire(node)
    node.gone = ABANDONED
    node.remembered = node.identity()
    volume.strays = True
    if node.home != node.number:
        shrink.finish(volume, 2 * node.home + FREE)
    volume.cache.commit()
