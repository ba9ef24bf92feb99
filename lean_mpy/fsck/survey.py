"""Following an inode's extent map without trusting any of it, and cutting it where it fails."""

from struct import unpack_from

from ..errors import EIO
from ..lean.files import extents as x
from ..lean.files.inode import ATTRIBUTES, INLINE_ATTRIBUTES, KIND_SHIFT, LINKS, SIZE
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import Any

    from ..lean.volume import LeanVolume
    from ..platform.runtime import T

_INDX = 0x58444E49


def attempt(volume: "LeanVolume", action: "Callable[..., T]", *args: "Any") -> "T | None":
    """Return None if it meets damage or a bad sector, provided that the device still works."""
    disk = volume.cache.disk
    try:
        return action(*args)
    except OSError as fault:
        if fault.errno != EIO or disk.failed:
            raise
        disk.check_identity()
        return None


def survey(volume: "LeanVolume", home: int, system: bool = False) -> "Survey | None":
    """None if there is no inode there at all. A `system` file may cover reserved blocks."""
    if not (0 < home < volume.blocks.count if system else volume.allocator.holds(home, 1)):
        return None
    view = attempt(volume, volume.blocks.read, home)
    at = volume.blocks.at
    if not view or bytes(view[at + 4 : at + 8]) != b"NODE":
        return None
    return Survey(volume, home, bytes(view[at : at + x.INODE_SIZE]), system)


class Survey:
    def __init__(self, volume: "LeanVolume", home: int, raw: bytes, system: bool) -> None:
        self.volume = volume
        self.home = home
        self.raw = raw
        self.system = system
        self.number = self.field("<Q", x.INODE_EXTENTS)
        self.links = self.field("<I", LINKS)
        self.flags = self.field("<I", ATTRIBUTES)
        self.kind = self.flags >> KIND_SHIFT
        self.share = 1.0  # How much of a link this reference counts for.
        self.stop_at = -1  # A block before which to cut the map, sound or not.
        # Once `pieces` has run: where it failed, and each field that is not as it should be.
        self.cut = 0
        self.wrong: list[tuple[str, str, int, int, int]] = []

    def field(self, layout: str, offset: int) -> int:
        return unpack_from(layout, self.raw, offset)[0]

    def _allowed(self, start: int, count: int) -> bool:
        if start <= self.stop_at < start + count:
            return False
        if self.system:
            return count > 0 and start + count <= self.volume.blocks.count
        return self.volume.allocator.holds(start, count)

    def _expect(self, name: str, layout: str, block: int, offset: int, value: int) -> None:
        blocks = self.volume.blocks
        if unpack_from(layout, blocks.read(block, offset), blocks.at)[0] != value:
            self.wrong.append((name, layout, block, offset, value))

    def _is_table(self, table: int, previous: int, count: int) -> bool:
        blocks = self.volume.blocks
        if not self._allowed(table, 1) or not attempt(self.volume, blocks.read, table):
            return False
        own = (blocks.get64(table, x.TABLE_OWNER), blocks.get64(table, x.TABLE_SELF))
        if blocks.get(table, 4) != _INDX or own != (self.number, table):
            return False
        if blocks.get64(table, x.PREVIOUS) != previous:  # A bad link back, or a loop?
            earlier = self.field("<Q", x.FIRST_TABLE)
            for _ in range(count):
                if earlier == table:
                    return False
                earlier = blocks.get64(earlier, x.NEXT)
        return True

    def pieces(self) -> "Iterator[tuple[int, int, int, int]]":
        """Yield start and count of each extent, and the block and offset of its checksum.

        An indirect block comes as an extent of one block with an offset of 0.
        """
        volume = self.volume
        blocks = volume.blocks
        self.cut = total = tables = last = 0
        self.wrong = []
        table, base, slots = self.home, x.INODE_EXTENTS, volume.inode_slots
        used = max(self.field("B", x.EXTENT_COUNT), 1)
        following = self.field("<Q", x.FIRST_TABLE)
        while True:
            good = held = 0
            while good < min(used, slots) and not self.cut:
                start = blocks.get64(table, base + 8 * good)
                count = blocks.get(table, base + 8 * slots + 4 * good)
                if not self._allowed(start, count):
                    self.cut = start or table
                    if total + held:
                        break
                    count = 1  # The inode's own block always stays.
                    self._expect("extent", "<I", table, base + 8 * slots, count)
                if table != self.home and not good:
                    yield table, 1, table, 0
                yield start, count, table, base + 12 * slots + 4 * good
                good += 1
                held += count
            total += held
            if table == self.home:
                self._expect("extent count", "B", table, x.EXTENT_COUNT, good)
            elif good:
                self._expect("extent count", "<H", table, x.TABLE_USED, good)
                self._expect("block count", "<Q", table, x.TABLE_BLOCKS, held)
                self._expect("link back", "<Q", table, x.PREVIOUS, last)
                if not blocks.is_sealed(table, blocks.size, b"INDX"):
                    self.wrong.append(("checksum", "<I", table, 0, 0))
                last = table
                tables += 1
            if good < slots or self.cut or not following:
                break
            if not self._is_table(following, last, tables):
                self.cut = following
                break
            table, base, slots = following, x.TABLE_EXTENTS, volume.table_slots
            used = blocks.get(table, x.TABLE_USED) & 0xFFFF
            following = blocks.get64(table, x.NEXT)
        self._expect_totals(total, tables, last)

    def _expect_totals(self, total: int, tables: int, last: int) -> None:
        blocks = self.volume.blocks
        if last:
            self._expect("link on", "<Q", last, x.NEXT, 0)
        else:
            self._expect("first indirect block", "<Q", self.home, x.FIRST_TABLE, 0)
        self._expect("last indirect block", "<Q", self.home, x.LAST_TABLE, last)
        self._expect("indirect count", "<I", self.home, x.TABLE_COUNT, tables)
        self._expect("block count", "<Q", self.home, x.BLOCK_COUNT, total)
        skew = blocks.size if self.flags & INLINE_ATTRIBUTES else x.INODE_SIZE
        size = min(self.field("<Q", SIZE), (total << blocks.shift) - skew)
        self._expect("size", "<Q", self.home, SIZE, size)

    def put(self, layout: str, block: int, offset: int, value: int) -> None:
        """Store a field of the inode or of one of its indirect blocks, in a step of its own."""
        blocks = self.volume.blocks
        blocks.cache.begin(2)
        blocks.put(layout, block, offset, value)
        blocks.seal(block, x.INODE_SIZE if block == self.home else blocks.size)

    def mend(self) -> None:
        for _, layout, block, offset, value in self.wrong:
            self.put(layout, block, offset, value)
