"""Following an inode's extent map from both ends, without trusting any of it."""

from struct import pack, unpack_from

from ...layout.inode import (
    ATTRIBUTES,
    BLOCK_COUNT,
    EXTENT_COUNT,
    FIRST_TABLE,
    INLINE_ATTRIBUTES,
    INODE_EXTENTS,
    INODE_MAGIC,
    INODE_SIZE,
    KIND_SHIFT,
    LAST_TABLE,
    LINKS,
    MAGIC_AT,
    NEXT,
    PREVIOUS,
    SIZE,
    TABLE_BLOCKS,
    TABLE_COUNT,
    TABLE_EXTENTS,
    TABLE_MAGIC,
    TABLE_OWNER,
    TABLE_SELF,
    TABLE_USED,
)
from ...lean.space.runs import runs
from ...platform.kernels import checksum
from ...platform.runtime import const
from .tolerance import attempt

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Container, Iterator

    from ...lean.volume import LeanVolume

    # Start and count, then the block that records it and the offset of its checksum there.
    # An indirect block is a piece of one block with an offset of 0.
    Piece = tuple[int, int, int, int]
    # Extents that are known to be wrong, each as the last two fields of its piece.
    Refuted = Container[tuple[int, int]]


def survey(
    volume: "LeanVolume", home: int, system: bool = False, refuted: "Refuted" = ()
) -> "Survey | None":
    """None if there is no inode there at all. A `system` file may cover reserved blocks."""
    if not (0 < home < volume.blocks.count if system else volume.allocator.holds(home, 1)):
        return None
    raw = attempt(volume, volume.blocks.fetch, home, 0, INODE_SIZE)
    if not raw:
        return None
    sealed = _adds_up(raw)
    if not sealed:
        # What these two fields should be is known, and the checksum tells if that is all.
        mended = raw[:MAGIC_AT] + INODE_MAGIC + raw[MAGIC_AT + 4 : INODE_EXTENTS]
        mended += pack("<Q", home) + raw[INODE_EXTENTS + 8 :]
        if _adds_up(mended):
            raw, sealed = mended, True
    if not raw.startswith(INODE_MAGIC, MAGIC_AT):
        return None
    return Survey(volume, home, raw, sealed, system, refuted)


def _adds_up(raw: bytes) -> bool:
    total = bytearray(4)
    checksum(total, 0, raw, MAGIC_AT, INODE_SIZE)
    return total == raw[:MAGIC_AT]


class Survey:
    """The *head* of a map is what can be followed from its start. The rest are *strays*."""

    is_unproven = False  # Then the map is taken to end where the file does.

    def __init__(
        self,
        volume: "LeanVolume",
        home: int,
        raw: bytes,
        sealed: bool,
        system: bool,
        refuted: "Refuted",
    ) -> None:
        self.volume = volume
        self.home = home
        self.raw = raw
        self.system = system
        self.refuted = refuted
        self.sealed = sealed
        self.number = self.field("<Q", INODE_EXTENTS)
        self.links = self.field("<I", LINKS)
        self.flags = self.field("<I", ATTRIBUTES)
        self.kind = self.flags >> KIND_SHIFT
        self.skew = volume.blocks.size if self.flags & INLINE_ATTRIBUTES else INODE_SIZE
        self.share = 1.0  # How much of a link this reference counts for.
        # While `pieces` runs: the block at which the head ended, once it has; and whether the
        # latest piece comes from a table whose checksum is right.
        self.cut = 0
        self.verified = self.sealed
        # Once it has run: the bytes of data in the head, the room for them, the bytes of data in
        # the strays, and each field that is not as it should be for the head alone.
        self.size = self.room = self.stray_size = 0
        self.wrong: list[tuple[str, str, int, int, int]] = []

    def field(self, layout: str, offset: int) -> int:
        return unpack_from(layout, self.raw, offset)[0]

    def trace(self) -> "Survey":
        for _ in self.pieces():
            pass
        return self

    def _allowed(self, start: int, count: int) -> bool:
        volume = self.volume
        if self.system:
            return count > 0 and start + count <= volume.blocks.count
        if not volume.allocator.holds(start, count):
            return False
        # A table with a wrong checksum needs the bitmap to bear it out.
        return (
            self.verified
            or attempt(volume, any, runs(volume.allocator, start, start + count, 0)) is False
        )

    def _expect(self, name: str, layout: str, block: int, offset: int, value: int) -> None:
        blocks = self.volume.blocks
        if unpack_from(layout, blocks.read(block, offset), blocks.at)[0] != value:
            self.wrong.append((name, layout, block, offset, value))

    def _is_table(self, table: int) -> bool:
        volume = self.volume
        blocks = volume.blocks
        if not volume.allocator.holds(table, 1):
            return False
        if attempt(volume, blocks.fetch, table, MAGIC_AT, 4) != TABLE_MAGIC:
            return False
        own = (blocks.get64(table, TABLE_OWNER), blocks.get64(table, TABLE_SELF))
        if own != (self.number, table):
            return False
        return attempt(volume, blocks.is_sealed, table, blocks.size, TABLE_MAGIC) is not None

    def _is_among_first(self, count: int, table: int) -> bool:
        earlier = self.field("<Q", FIRST_TABLE)
        for _ in range(count):
            if earlier == table:
                return True
            earlier = self.volume.blocks.get64(earlier, NEXT)
        return False

    def _tables(self) -> "Iterator[tuple[int, bool]]":
        """Yield each indirect block in order, and whether the one before leads to it."""
        blocks = self.volume.blocks
        table, last = self.field("<Q", FIRST_TABLE), self.field("<Q", LAST_TABLE)
        previous = count = 0
        may_loop = met_last = False
        while self._is_table(table):
            may_loop = may_loop or blocks.get64(table, PREVIOUS) != previous
            if may_loop and self._is_among_first(count, table):
                break
            yield table, True
            met_last = met_last or table == last
            previous, table = table, blocks.get64(table, NEXT)
            count += 1
        if met_last or not self._is_table(last):
            return
        table = last
        while (before := blocks.get64(table, PREVIOUS)) not in (last, previous):
            if not self._is_table(before) or blocks.get64(before, NEXT) != table:
                break
            table = before
        yield table, False
        while table != last:
            table = blocks.get64(table, NEXT)
            yield table, True

    def _extents(self, table: int, base: int, slots: int, used: int) -> "Iterator[Piece]":
        blocks = self.volume.blocks
        for slot in range(min(used, slots)):
            is_first = table == self.home and not slot
            start = self.number if is_first else blocks.get64(table, base + 8 * slot)
            size_at, sum_at = base + 8 * slots + 4 * slot, base + 12 * slots + 4 * slot
            count = blocks.get(table, size_at)
            if self._allowed(start, count) and (table, sum_at) not in self.refuted:
                yield start, count, table, sum_at
                continue
            if is_first:  # The inode's own block always stays.
                self._expect("extent", "<I", table, size_at, 1)
                yield start, 1, table, sum_at
            self.cut = self.cut or start or table

    def pieces(self) -> "Iterator[Piece]":
        volume = self.volume
        blocks = volume.blocks
        self.cut = head = strays = tables = last = 0
        self.wrong = []
        self.verified = self.sealed
        table, base, slots = self.home, INODE_EXTENTS, volume.inode_slots
        used = max(self.field("B", EXTENT_COUNT), 1)
        chain = self._tables()
        left = ((self.field("<Q", SIZE) + self.skew - 1) >> blocks.shift) + 1
        while True:
            good = held = 0
            for piece in self._extents(table, base, slots, used):
                if self.is_unproven and not self.cut:
                    if not left:
                        break
                    if piece[1] > left:
                        self._expect("block count", "<I", table, piece[3] - 4 * slots, left)
                        piece = (piece[0], left, piece[2], piece[3])
                    left -= piece[1]
                if self.cut:
                    strays += piece[1]
                else:
                    good += 1
                    held += piece[1]
                yield piece
            head += held
            if table == self.home:
                self._expect("extent count", "B", table, EXTENT_COUNT, good)
            else:
                if good:
                    self._expect_of_table(table, good, held, last)
                    last = table
                    tables += 1
                else:
                    self.cut = self.cut or table
                yield table, 1, table, 0
            if self.is_unproven and not left and not self.cut:
                break
            following = blocks.get64(table, FIRST_TABLE if table == self.home else NEXT)
            for other, joined in chain:
                if good < slots or not joined:
                    self.cut = self.cut or following or other
                table, base, slots = other, TABLE_EXTENTS, volume.table_slots
                used = blocks.get(table, TABLE_USED) & 0xFFFF
                self.verified = blocks.is_sealed(table, blocks.size, TABLE_MAGIC)
                break
            else:
                self.cut = self.cut or (following if good == slots else 0)
                break
        self._expect_totals(head, tables, last)
        # The blocks that hold nothing yet are the last ones, if the last table was found.
        unused = 0
        if self.sealed and self.field("<Q", LAST_TABLE) in (0, table):
            unused = (self.field("<Q", BLOCK_COUNT) << blocks.shift) - self.skew
            unused = max(unused - self.field("<Q", SIZE), 0)
        self.stray_size = max((strays << blocks.shift) - unused, 0)

    def _expect_of_table(self, table: int, used: int, held: int, previous: int) -> None:
        self._expect("extent count", "<H", table, TABLE_USED, used)
        self._expect("block count", "<Q", table, TABLE_BLOCKS, held)
        self._expect("link back", "<Q", table, PREVIOUS, previous)
        if not self.verified:
            self.wrong.append(("checksum", "<I", table, 0, 0))

    def _expect_totals(self, total: int, tables: int, last: int) -> None:
        home = self.home
        if last:
            self._expect("link on", "<Q", last, NEXT, 0)
        else:
            self._expect("first indirect block", "<Q", home, FIRST_TABLE, 0)
        self._expect("last indirect block", "<Q", home, LAST_TABLE, last)
        self._expect("indirect count", "<I", home, TABLE_COUNT, tables)
        self._expect("block count", "<Q", home, BLOCK_COUNT, total)
        self._expect("magic number", "<I", home, MAGIC_AT, self.field("<I", MAGIC_AT))
        self._expect("own number", "<Q", home, INODE_EXTENTS, self.number)
        self.room = (total << self.volume.blocks.shift) - self.skew
        self.size = min(self.field("<Q", SIZE), self.room)
        self._expect("size", "<Q", home, SIZE, self.size)

    def put(self, layout: str, block: int, offset: int, value: int) -> None:
        """Store a field of the inode or of one of its indirect blocks, in a step of its own."""
        blocks = self.volume.blocks
        blocks.cache.begin(2)
        blocks.put(layout, block, offset, value)
        blocks.seal(block, INODE_SIZE if block == self.home else blocks.size)

    def mend(self) -> None:
        """After `trace`: make the head the whole map. The strays are left with no owner."""
        for _, layout, block, offset, value in self.wrong:
            self.put(layout, block, offset, value)
        if not self.sealed:
            self.put("<I", self.home, 0, 0)
