"""`open(path, "w")` on a file that exists: the old content stays on the card until a flush.

The new extent map grows in a spare inode, which is listed as work to be freed. To publish, the
two maps change places. Either way, freeing whatever map the spare holds is all that recovery has
to do, and the file keeps its number, its links and its attributes.
"""

from ...errors import ENOSPC
from ...platform.runtime import const
from ...volume.node import ABANDONED, FILE, Node
from ..journal.commits import FREE, TRIM
from .creation import make_node
from .extents import (
    BLOCK_COUNT,
    EXTENT_COUNT,
    FIRST_TABLE,
    INODE_EXTENTS,
    INODE_SIZE,
    TABLE_COUNT,
)
from .freeing import finish
from .inode import ATTRIBUTES, INLINE_ATTRIBUTES, SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume
    from .inode import Inode

# The offset and length of each field of an inode's map. Two tables are named at FIRST_TABLE.
_MAP_FIELDS = (
    (EXTENT_COUNT, 1),
    (TABLE_COUNT, 4),
    (BLOCK_COUNT, 8),
    (FIRST_TABLE, 16),
    (INODE_EXTENTS, INODE_SIZE - INODE_EXTENTS),
)
_PLENTY = const(4)  # With room for fewer preallocations than this, nothing is taken on a guess.


class Draft(Node):
    """Until it is written to, it is the file's empty content itself, and needs no block.

    So a full card can still empty a file.
    """

    volume: "LeanVolume"
    spare: "Inode | None" = None

    def __init__(self, file: "Inode") -> None:
        super().__init__(file.volume, file.number, FILE)
        self.file = file
        file.draft = self

    def content(self) -> Node:
        return self.spare or self

    def with_room(self, size: int, keep: bool = False) -> "Inode":
        volume = self.volume
        try:
            if self.spare is None:
                # New content is mostly as long as the old, and one allocation beats three.
                guess = min(self.file.size, volume.prealloc << self.blocks.shift)
                roomy = volume.allocator.free >= _PLENTY * volume.prealloc
                self.spare = make_node(volume, FILE, guess if roomy else 0, self.number)
                self.spare.keep = self.file.keep
            self.spare.reserve(size, keep)
        except OSError as fault:
            if fault.errno == ENOSPC and not volume.disk.failed:
                self._abandon()
            raise
        return self.spare

    def publish(self) -> None:
        """In one step, swap the maps. The spare, with the old one, is still listed to be freed."""
        file, spare = self.file, self.spare
        file.written_at = self.volume.syncs  # A fault before the next sync still loses it.
        file.draft = None
        if spare is None:
            file.truncate(0)
            return
        blocks = file.blocks
        blocks.cache.begin(2)
        file.verify()
        spare.verify()
        old, new = blocks.fetch(file.home, 0, INODE_SIZE), blocks.fetch(spare.home, 0, INODE_SIZE)
        for home, source, size in ((spare.home, old, 0), (file.home, new, spare.size)):
            view = blocks.change(home)
            for at, count in _MAP_FIELDS:
                view[blocks.at + at : blocks.at + at + count] = source[at : at + count]
            blocks.put("<Q", home, SIZE, size)
            if home == file.home and file.skew != blocks.size:
                flags = blocks.get(home, ATTRIBUTES) | INLINE_ATTRIBUTES
                blocks.put("<I", home, ATTRIBUTES, flags)
                blocks.put("<I", home, INODE_SIZE, blocks.size - INODE_SIZE - 4)
            blocks.seal(home, INODE_SIZE)
        keep = file.keep or spare.keep
        file.read_map()
        file.keep, file.saved_size = keep, 0
        if self.volume.summed:
            file.seal()
        file.save()
        if not keep and file.block_count > file.blocks_for(file.size):
            self.volume.journal.add(file.number, TRIM)

    def _abandon(self) -> None:
        """There is no room for both: the old content stays, and its writers fail from now on."""
        file, volume = self.file, self.volume
        if file.size:  # Otherwise the card is simply full.
            file.remembered = file.identity()
            volume.retire(file)
            file.gone = ABANDONED
            volume.strays = True
            if self.spare is not None:
                finish(volume, self.spare.home, FREE)
            volume.cache.commit()
