"""The superblock, and the two files that only it names: the journal and the bad blocks."""

from ...layout.inode import (
    ATTRIBUTES,
    BLOCK_COUNT,
    EXTENT_COUNT,
    FILE,
    FIRST_TABLE,
    FORK,
    INODE_EXTENTS,
    INODE_SIZE,
    KIND_SHIFT,
    LAST_TABLE,
    LINKS,
    SIZE,
    SYSTEM,
    TABLE_COUNT,
)
from ...layout.journal import TAG
from ...layout.superblock import ERROR
from ...lean.journal.adoption import Adoption
from ...lean.journal.descriptor import DAMAGED
from ...lean.label import encode_label
from ...lean.superblock import read_superblock, store_superblock
from ...platform.kernels import get32
from ...platform.runtime import const
from ...storage.cache import COMMIT_SECTORS
from ..report import MAPS
from .extents import survey
from .files import as_utf8, check_map
from .tolerance import attempt

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...lean.journal.recovery import Recovery
    from ...lean.superblock import Superblock
    from ...lean.volume import LeanVolume
    from .extents import Survey
    from .tree import Tree

_LAST_PRIMARY = const(32)
_LABEL_BYTES = const(63)


def check_state(tree: "Tree", recovery: "Recovery") -> None:
    """Faults that recovery mends, or that the end of a repair does."""
    volume, note = tree.volume, tree.report.note
    copy = volume.superblock
    here, twin = copy.offset >> copy.shift, copy.twin()
    other = read_superblock(volume.disk, twin << copy.shift)
    alike = other is not None and other.head == copy.head
    if alike and not attempt(volume, _same_reserve, volume, here, twin):
        alike = recovery.twins = False
    # A commit that holds both copies will write both.
    if not (
        alike
        or volume.blocks.sector(twin) in volume.cache.pending
        or _is_marking(recovery, copy, other)
    ):
        note("superblock", twin, b"", "this copy of the superblock is damaged or differs")
    if copy.state & ERROR:
        note("state", here, b"", "the volume is marked as having errors")
    if recovery.journal_lost:
        note("state", here, b"", "the journal is lost, and the latest flushes may be lost with it")
    elif recovery.unexplained:
        note("state", here, b"", "it was not unmounted, and has no journal that says why")
    if recovery.descriptor.status == DAMAGED:
        note("journal inode", copy.journal, b"", "the journal's inode is destroyed")
        _spend_slots(tree)
        copy.journal = 0


def _is_marking(recovery: "Recovery", copy: "Superblock", other: "Superblock | None") -> bool:
    """A ring log marks only the primary as in use, and a cut may tear that write."""
    commit = recovery.commit
    backup = other if copy.twin() == copy.backup else copy
    return bool(commit and backup and backup.checksum == commit.before != commit.after)


def _same_reserve(volume: "LeanVolume", here: int, twin: int) -> bool:
    """After a large superblock's first sector. Its checksum cannot tell zeros from ones there."""
    blocks, size = volume.blocks, volume.blocks.sector_size
    for offset in range(size, blocks.size, size):
        if blocks.fetch(here, offset, size) != blocks.fetch(twin, offset, size):
            return False
    return True


def _spend_slots(tree: "Tree") -> None:
    """A journal's commits and summary are not worth saving, where it is sure what they are."""
    volume = tree.volume
    blocks, number = volume.blocks, volume.superblock.journal
    slots = Adoption().find_slots(volume.disk, volume.superblock, blocks.sector(number) + 1)
    if len(slots) > 1:
        end = slots[1] + min(slots[1] - slots[0], COMMIT_SECTORS + 1)
        summary, disk = volume.allocator.summary, volume.disk
        while end < disk.sectors and disk.read_if_sound(end, disk.spare):
            tag = get32(disk.spare, TAG)
            if not tag or not summary.is_whole(disk.spare, tag):
                break
            end += 1
        tree.spent.add(number, end << blocks.down >> blocks.up)


def check_superblock(tree: "Tree") -> None:
    volume, report = tree.volume, tree.report
    copy = volume.superblock
    if copy.primary > _LAST_PRIMARY:
        report.note("position", copy.primary, b"", "the superblock lies beyond block 32")
    label = copy.label.split(b"\0")[0]
    fit = as_utf8(label[:_LABEL_BYTES])
    if fit != label and report.add(
        "label", copy.primary, b"", "the label is not UTF-8 ending in NUL", MAPS
    ):
        copy.label = encode_label(fit)
        store_superblock(volume)
    for name, number in (("journal", copy.journal), ("bad", copy.bad)):
        found = survey(volume, number, True)
        if found and name == "journal" and volume.journal.first:
            _check_our_journal(tree, found)
        elif found and found.number == number and (found.kind <= FILE or not found.sealed):
            found.kind = FILE
            check_map(tree, found, b"")
        elif number and report.add(
            name + " inode", number, b"", "the %s inode is destroyed" % name, MAPS
        ):
            drop_system_file(volume, number)


def drop_system_file(volume: "LeanVolume", number: int) -> None:
    copy = volume.superblock
    if copy.bad == number:
        copy.bad = 0
    else:
        copy.journal = 0
    store_superblock(volume)


def _check_our_journal(tree: "Tree", found: "Survey") -> None:
    """Its descriptor says what its map must be."""
    volume, home = tree.volume, found.home
    blocks = volume.blocks
    length = volume.allocator.journal_end - home
    due = (
        ("B", EXTENT_COUNT, 1),
        ("<I", TABLE_COUNT, 0),
        ("<I", LINKS, 1),
        ("<Q", SIZE, (length << blocks.shift) - INODE_SIZE),
        ("<Q", BLOCK_COUNT, length),
        ("<Q", FIRST_TABLE, 0),
        ("<Q", LAST_TABLE, 0),
        ("<Q", FORK, 0),
        ("<I", INODE_EXTENTS + 8 * volume.inode_slots, length),
    )
    wrong = [field for field in due if found.field(field[0], field[1]) != field[2]]
    if found.kind != FILE or found.skew != INODE_SIZE:
        wrong.append(("<I", ATTRIBUTES, FILE << KIND_SHIFT | SYSTEM | 0o400))
    if wrong and tree.report.add("map", home, b"", "the journal's inode is wrong", MAPS):
        volume.cache.drain()
        for layout, offset, value in wrong:
            blocks.put(layout, home, offset, value)
        blocks.seal(home, INODE_SIZE)
        volume.cache.write_home(blocks.sector(home))  # No commit may hold the journal itself.
