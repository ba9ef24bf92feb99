"""`open(path, "w")` on a file that exists: the old content stays on the card until a flush.

The new extent map grows in a spare inode, which is listed as work to be freed. To publish, the
two maps change places. Either way, freeing whatever map the spare holds is all that recovery has
to do, and the file keeps its number, its links and its attributes.

New content that fits a small file's old sectors stays in memory instead, and replaces them in one
step. That takes no block, so a state file can be rewritten without touching the bitmap.
"""

from ...errors import ENOSPC
from ...layout.inode import (
    ATTRIBUTES,
    BLOCK_COUNT,
    EXTENT_COUNT,
    FILE,
    FIRST_TABLE,
    INLINE_ATTRIBUTES,
    INODE_EXTENTS,
    INODE_SIZE,
    SIZE,
    TABLE_COUNT,
)
from ...layout.superblock import ERROR
from ...platform.kernels import copy
from ...platform.runtime import const
from ...storage.cache import REPLACED
from ...volume.node import ABANDONED, Node
from ..journal.commits import FREE, TRIM
from .creation import make_node
from .freeing import finish

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...platform.protocols import Bytes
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
_SMALL_BYTES = const(2048)  # With the inode, they fit in one step.
_PLENTY = const(4)  # With room for fewer preallocations than this, nothing is taken on a guess.


class Draft(Node):
    """Until it has a spare, it is the file's new content itself, and needs no block.

    So a full card can still empty a file.
    """

    volume: "LeanVolume"
    spare: "Inode | None" = None
    held = bytearray()  # The new content and then zeros, as long as the old content's sectors.
    is_empty = False  # When publishing began.
    staged_at = 0  # Where in the cache's pool its window is.

    def __init__(self, file: "Inode") -> None:
        super().__init__(file.volume, file.number, FILE)
        self.file = file
        file.draft = self

    def content(self) -> Node:
        return self.spare or self

    def with_room(self, size: int, keep: bool = False) -> Node:
        volume = self.volume
        if self.spare is None and not keep and size <= (len(self.held) or self._hold(size)):
            return self
        try:
            if self.spare is None:
                volume.checkpoint()
                # New content is mostly as long as the old, and one allocation beats three.
                guess = min(self.file.size, volume.prealloc << self.blocks.shift)
                roomy = volume.allocator.free >= _PLENTY * volume.prealloc
                guess = max(guess if roomy else 0, self.size)
                self.spare = make_node(volume, FILE, guess, self.number)
                self.spare.keep = self.file.keep
                if self.size:
                    self.spare.store(0, self.held, self.size)
                self.spare.reserve(size, keep)
                self.spare.dirty, volume.restructuring = True, False
            else:
                self.spare.reserve(size, keep)
        except OSError as fault:
            if fault.errno == ENOSPC and not volume.disk.failed:
                self._abandon()
            raise
        return self.spare

    def _hold(self, size: int) -> int:
        """Make `held` if the file's old sectors will do for `size` bytes, and return its length."""
        file, blocks = self.file, self.blocks
        length = -(-file.size & -blocks.sector_size)
        plain = file.skew == blocks.size and not blocks.down and not self.volume.summed
        # New blocks get a file away from damage and bad sectors.
        damaged = blocks.damaged or self.volume.superblock.state & ERROR
        sound = not damaged and self.volume.disk.unreadable < 0
        if 0 < size <= length <= _SMALL_BYTES and plain and sound:
            try:
                file.seek(0)
            except OSError as fault:
                if not self.volume.is_lasting(fault):
                    raise
                return 0
            try:
                self.held = bytearray(length if file.span >= length else 0)
            except MemoryError:
                return 0
        return len(self.held)

    def seek(self, position: int) -> int:
        self.blocks.at = position
        self.span = self.size - position
        return 0

    def peek(self, sector: int, left: int, wanted: int) -> "Bytes":
        return self.held

    def write(self, position: int, buf: "Bytes", count: int) -> None:
        copy(self.held, position, buf, 0, count)
        self.size = max(self.size, position + count)

    def shrink(self, size: int) -> None:
        self.write(size, bytes(self.size - size), self.size - size)
        self.size = size

    def save(self) -> None:
        self.dirty = False  # Nothing of it is on the card yet.

    def window(self) -> int:
        self.span = min(len(self.held) - self.size, self.blocks.sector_size)
        self.staged_at = self.blocks.cache.vacant_offset()
        return self.staged_at

    def appended(self, count: int) -> None:
        copy(self.held, self.size, self.blocks.cache.pool, self.staged_at, count)
        self.blocks.cache.torn = True
        self.size += count

    def publish(self) -> None:
        """In one step, store what is held or swap the maps. The spare is still to be freed."""
        file, spare = self.file, self.spare
        file.written_at = self.volume.syncs  # A fault before the next sync still loses it.
        file.draft = None
        blocks = file.blocks
        if spare is None:
            size = blocks.sector_size
            blocks.cache.begin(1 + len(self.held) // size)
            for at in range(0, self.size, size):
                copy(blocks.cache.change(file.seek(at), REPLACED), 0, self.held, at, size)
            file.shrink(self.size)  # It may grow too, within its last sector.
            return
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
        volume.checkpoint()
        if file.size:  # Otherwise the card is simply full.
            file.remembered = file.identity()
            volume.retire(file)
            file.gone = ABANDONED
            if self.spare is not None:
                finish(volume, self.spare.home, FREE)
            volume.cache.commit()
