"""Giving a volume a new journal: in place of none, another's, a damaged one or an outdated one.

Each slot gets flash pages of its own, so that a card that ruins one page spares the other slot,
and a cut in a commit endangers no file.
"""

from struct import pack_into, unpack_from

from ...layout.inode import (
    ATTRIBUTES,
    BLOCK_COUNT,
    FILE,
    INODE_EXTENTS,
    INODE_MAGIC,
    INODE_SIZE,
    KIND_SHIFT,
    SIZE,
    SYSTEM,
)
from ...layout.journal import (
    BINDING_AT,
    COMMIT_MAGIC_AT,
    DESCRIPTOR,
    DESCRIPTOR_END,
    HEADER_END,
    MOST_SUMMARY_SECTORS,
    PAGE_BYTES,
    SIGNATURE,
    SPREAD_FROM_BYTES,
    VERSION,
)
from ...layout.superblock import CLEAN, ERROR
from ...platform.kernels import digest
from ...platform.runtime import const
from ...storage.cache import COMMIT_SECTORS, FRESH, STEP_SECTORS
from ..files.creation import format_inode
from ..space.allocator import NOTHING_BARE
from ..space.bitmap import stored_chunks
from ..space.rebuilding import rebuild, recount
from ..space.runs import runs
from ..space.summary import EMPTY
from ..superblock import store_superblock
from .commits import FREE
from .descriptor import DAMAGED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.disk import Disk
    from ..space.allocator import Allocator
    from ..superblock import Superblock
    from ..volume import LeanVolume
    from .commits import Commit
    from .descriptor import Descriptor
    from .recovery import Recovery

_SMALL_VOLUME_SECTORS = const(128)
_OUTLINE = const(424)  # In format 2: pairs of a first chunk, and four times a count plus a kind.
_BARE = const(1)
_MOST_WORK_WITH_OUTLINE = const(28)
_FEW_CHUNKS = const(32)
_FARTHEST_SLOT = const(48)  # In sectors from the first.


class Layout:
    """Where a journal's parts would lie if it began at the first place fit for it from `block`."""

    def __init__(self, volume: "LeanVolume", block: int, spread: bool) -> None:
        blocks = volume.blocks
        self.capacity = COMMIT_SECTORS
        if blocks.sector(blocks.count) < _SMALL_VOLUME_SECTORS:
            self.capacity = STEP_SECTORS + volume.cache.margin
        # At the least, it shares no sector with a file whose torn write could take it along.
        unit = PAGE_BYTES if spread else blocks.sector_size
        base = volume.disk.first * blocks.sector_size

        def round_up(offset: int) -> int:
            return offset + -(base + offset) % unit

        slot = (self.capacity + 1) * blocks.sector_size
        self.number = -(-round_up(block << blocks.shift) >> blocks.shift)
        first = (self.number << blocks.shift) + blocks.sector_size
        second = round_up(first + slot)
        self.stride = (second - first) // blocks.sector_size
        summary = volume.allocator.summary
        self.summary_sectors = summary.sectors(summary.shift_for(MOST_SUMMARY_SECTORS))
        end = round_up(second + slot + self.summary_sectors * blocks.sector_size)
        self.length = -(-end >> blocks.shift) - self.number


def find_room(volume: "LeanVolume", block: int, end: int, spread: bool) -> "Layout | None":
    allocator = volume.allocator
    if allocator.free >= Layout(volume, 0, spread).length:
        for start, stop in runs(allocator, block, min(end, volume.blocks.count), 0):
            layout = Layout(volume, start, spread)
            first, last = layout.number, layout.number + layout.length
            if last <= stop and allocator.holds(first, layout.length):
                volume.cache.distrust()  # With no summary yet, a second read must do.
                sound = allocator.summary.vouches_for(first >> allocator.chunk_shift)
                if sound and allocator.skip(first, last, 0) == last:
                    return layout
    return None


def plan(volume: "LeanVolume") -> "Layout | None":
    large = volume.blocks.count << volume.blocks.shift >= SPREAD_FROM_BYTES
    end = volume.blocks.count
    return (large and find_room(volume, 0, end, True)) or find_room(volume, 0, end, False)


def write_file(volume: "LeanVolume", layout: Layout, clear_summary: bool = True) -> None:
    """Write the journal's file into blocks that are still marked free."""
    blocks = volume.blocks
    number, length = layout.number, layout.length
    summary_at = 2 + layout.stride + layout.capacity
    for sector in range(blocks.sector(number + length) - blocks.sector(number)):
        if clear_summary or not 0 <= sector - summary_at < layout.summary_sectors:
            volume.cache.change(blocks.sector(number) + sector, FRESH)
    format_inode(volume, number, FILE, SYSTEM | 0o400, number)
    blocks.put("<Q", number, SIZE, (length << blocks.shift) - INODE_SIZE)
    blocks.put("<Q", number, BLOCK_COUNT, length)
    blocks.put("<I", number, INODE_EXTENTS + 8 * volume.inode_slots, length)
    view = blocks.change(number)
    fields = (SIGNATURE, VERSION, blocks.sector_size, layout.capacity, layout.stride, length)
    pack_into(DESCRIPTOR, view, blocks.at + INODE_SIZE, *fields)
    total = bytearray(4)
    digest(total, view, blocks.at + INODE_SIZE, blocks.at + DESCRIPTOR_END)
    blocks.put("4s", number, DESCRIPTOR_END, bytes(total))
    blocks.seal(number, INODE_SIZE)
    volume.cache.drain()


def switch_to(volume: "LeanVolume", layout: Layout) -> None:
    """Take the new file's blocks, and make the next commit in it. It has no summary yet."""
    allocator, journal = volume.allocator, volume.journal
    allocator.summary.give_up()
    allocator.flip(layout.number, layout.length, -layout.length)
    allocator.journal_start, allocator.journal_end = layout.number, layout.number + layout.length
    journal.first = volume.blocks.sector(layout.number) + 1
    journal.stride, journal.capacity = layout.stride, layout.capacity
    volume.superblock.journal = layout.number


class Adoption:
    """Nothing on the volume changes until a superblock points to the new journal."""

    def find_slots(self, disk: "Disk", standing: "Superblock", first: int) -> "list[int]":
        """With no descriptor to go by, slot 1 is known by the UUID in its header."""
        if not 0 < standing.journal < standing.blocks:
            return []
        for distance in range(STEP_SECTORS + 1, min(_FARTHEST_SLOT, disk.sectors - first)):
            for _ in range(2):  # In case a read is garbled.
                if disk.read_if_sound(first + distance, disk.spare):
                    if disk.spare.startswith(b"LMJ", COMMIT_MAGIC_AT):
                        if disk.spare.startswith(standing.uuid, BINDING_AT):
                            return [first, first + distance]
        return [first]

    def read_outline(self, allocator: "Allocator", commit: "Commit") -> None:
        """Format 2 listed stretches of the bitmap. One that is bare to the end need not be read."""
        if allocator.bare_from == NOTHING_BARE and len(commit.work) <= _MOST_WORK_WITH_OUTLINE:
            for at in range(_OUTLINE, HEADER_END, 8):
                start, rest = unpack_from("<II", commit.header, at)
                if rest & 3 == _BARE and start + (rest >> 2) >= stored_chunks(allocator):
                    allocator.bare_from = start

    def count(self, volume: "LeanVolume", recovery: "Recovery") -> None:
        """Before the first change, for a volume with no commit or no journal to go by."""
        if not recovery.commit:
            stated = -1 if recovery.unexplained else volume.allocator.free
            recount(volume.allocator, stated, volume.superblock.bitmap_sum)
        elif not volume.journal.first:
            rebuild(volume.allocator.summary)

    def build_summary(self, volume: "LeanVolume") -> None:
        """The commits must name its generation first, so that a cut does not waste the work."""
        volume.cache.changed = True
        volume.cache.drain()
        volume.place_summary()
        rebuild(volume.allocator.summary)

    def cost(self, volume: "LeanVolume", old: "Descriptor") -> int:
        """How many blocks fewer will be free once the volume has a journal."""
        layout = plan(volume)
        if not layout:
            return 0
        return layout.length - (0 if old.status == DAMAGED else _length(volume))

    def adopt(self, volume: "LeanVolume", old: "Descriptor") -> bool:
        """For a volume with no journal that can be written. Returns whether there was room."""
        allocator = volume.allocator
        layout = plan(volume)
        if not layout:
            return False
        volume.cache.drain()
        write_file(volume, layout)
        foreign = volume.superblock.journal
        if old.status == DAMAGED:
            volume.superblock.state |= ERROR  # Its blocks are left for the checker.
        elif length := _length(volume):
            _discard(volume, foreign, length)
        switch_to(volume, layout)
        volume.use_journal()
        # The authors' tools leave the backup superblock of a small volume marked free.
        if allocator.skip(allocator.backup, allocator.backup + 1, 1) == allocator.backup:
            allocator.flip(allocator.backup, 1, -1)
        store_superblock(volume, False)
        # Until both slots are written, the loss of one would leave no commit.
        volume.cache.changed = True
        volume.cache.drain()
        return True

    def do_without(self, volume: "LeanVolume", recovery: "Recovery") -> None:
        """With no room for a journal, files can still be removed, though without the promise."""
        superblock = volume.superblock
        before = superblock.encode()
        superblock.state &= ~CLEAN
        if recovery.unexplained or recovery.descriptor.status == DAMAGED:
            superblock.state |= ERROR
        if recovery.descriptor.status == DAMAGED:
            superblock.journal = 0  # Its commits must never be replayed again.
        if superblock.encode() != before:
            store_superblock(volume)

    def move(self, volume: "LeanVolume") -> None:
        """To a new file, in a piece that is empty or near the cursor. With no room, it stays."""
        allocator, blocks, summary = volume.allocator, volume.blocks, volume.allocator.summary
        layout = None
        starts = [allocator.cursor >> allocator.chunk_shift, 0]
        for chunk in range(0, allocator.chunks, 1 << summary.shift):
            if summary.skip(chunk, EMPTY) > chunk:
                starts.insert(0, chunk)
                break
        for chunk in starts:
            start = chunk << allocator.chunk_shift
            end = start + (_FEW_CHUNKS << allocator.chunk_shift)
            layout = layout or find_room(volume, start, end, True)
        if layout:
            allocator.await_freed()
            write_file(volume, layout)
            # While the old journal still counts, it must cover the superblocks' neighbours.
            for block in (volume.superblock.primary, volume.superblock.backup):
                blocks.change(block)
            volume.cache.commit()
            volume.journal.add(volume.superblock.journal, FREE)
            switch_to(volume, layout)
            store_superblock(volume, False)
            self.build_summary(volume)


def _length(volume: "LeanVolume") -> int:
    """Of another implementation's journal. The authors' editor stores no count, nor a type."""
    blocks, number = volume.blocks, volume.superblock.journal
    if not blocks.is_sealed(number, INODE_SIZE, INODE_MAGIC):
        return 0
    first_extent = blocks.get(number, INODE_EXTENTS + 8 * volume.inode_slots)
    return blocks.get64(number, BLOCK_COUNT) or first_extent


def _discard(volume: "LeanVolume", number: int, length: int) -> None:
    """Have it freed: it must start anew in any case."""
    blocks = volume.blocks
    blocks.put("<Q", number, BLOCK_COUNT, length)
    blocks.put("<I", number, ATTRIBUTES, FILE << KIND_SHIFT)
    blocks.put("<Q", number, SIZE, 0)
    blocks.seal(number, INODE_SIZE)
    volume.journal.add(number, FREE)
