"""The order of a repair. Each round surveys, then takes the first step that has work to do.

A step relies on those before it having none: no block is allocated until the bitmap is right,
and nothing is written through a map until it is sound and no other file claims its blocks.
"""

from ...layout.inode import DIRECTORY, FILE
from ...layout.superblock import CLEAN, ERROR, JOURNAL_LOST
from ...lean.files.creation import fill, format_inode, make_node
from ...lean.journal.adoption import Adoption
from ...lean.journal.commits import FREE
from ...lean.journal.descriptor import FOREIGN, OURS, Descriptor
from ...lean.space.allocator import NOTHING_BARE
from ...lean.space.rebuilding import write_summary
from ...lean.superblock import duplicate, store_superblock
from ...platform.runtime import const
from ..ownership.clashes import move, resolve_clashes
from ..report import CONTENT, MAPS, NOTHING
from ..survey.files import has_strays, mend_last_sum
from ..survey.tolerance import if_room, make_readable
from .bad_blocks import list_bad_blocks
from .lost_found import adopt, save_blocks, save_overhang, save_strays

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..inspection import Inspection
    from ..ownership.owners import Owners

_IDLE_ROUNDS = const(12)  # With nothing gained, after which what is left cannot be repaired.
_MAX_ROUNDS = const(500)
_FEW_RUNS = const(64)
_KEPT_FREE = const(3)  # Copies must leave room to name the data that has no owner.
_AT_STAKE = const(128 << 10)  # Twice what a journal of format 2 ever has to itself.


def start_writing(inspection: "Inspection") -> None:
    """Bring the journal's sectors home. Its work waits, for the bitmap is not to be trusted."""
    volume, recovery = inspection.volume, inspection.recovery
    if volume.blocks.down:  # Otherwise the twin is written without being read.
        make_readable(volume, volume.blocks.sector(volume.superblock.twin()))
    if recovery.journal_lost:
        # After a cut, any commit without this mark would vouch for a bitmap that is out of date.
        volume.superblock.state |= JOURNAL_LOST
        if not recovery.twins and not recovery.commit:
            duplicate(volume, volume.superblock.twin())
            volume.cache.drain()
            recovery.twins = True
    volume.allocator.summary.give_up()
    recovery.replay(volume)
    volume.superblock.state &= ~CLEAN
    store_superblock(volume)
    volume.recovery = None


def finish_writing(inspection: "Inspection", sound: bool) -> None:
    volume = inspection.volume
    allocator = volume.allocator
    volume.cache.drain()
    if volume.journal.first:
        volume.place_summary()
    allocator.bare_from, allocator.summed, allocator.changed = NOTHING_BARE, 0, True
    allocator.free = write_summary(allocator.summary)
    allocator.note()
    volume.finish_work()
    volume.blocks.damaged = not sound
    volume.superblock.state &= ~(ERROR | JOURNAL_LOST)
    volume.mark_clean()


class Repair:
    def __init__(self, inspection: "Inspection", bad: "list[tuple[int, int]]") -> None:
        self.inspection = inspection
        self.volume = inspection.volume
        self.tree = inspection.tree
        self.report = inspection.report
        self.bad = bad
        self.moved: set[int] = set()
        self.wants_journal = inspection.recovery.descriptor.status != FOREIGN or bool(
            self.volume.superblock.journal
        )
        self.sizes_are_old = inspection.recovery.journal_lost

    def run(self, owners: "Owners") -> None:
        """`owners` is from an inspection of the volume as it stands."""
        inspection, report, volume = self.inspection, self.report, self.volume
        start_writing(inspection)
        volume.superblock.state |= ERROR  # Should a cut come, the next check must know.
        store_superblock(volume)
        seen = set()
        idle = 0
        while True:
            inspection.space.settle(owners)
            state = (len(report.findings), volume.allocator.free, sum(owners.lost + owners.clashes))
            idle += state in seen
            seen.add(state)
            if idle > _IDLE_ROUNDS or len(seen) > _MAX_ROUNDS or not self._step(owners):
                break
            report.permits = NOTHING
            self.tree.refuted.clear()
            owners = inspection.find_owners()
        finish_writing(inspection, True)

    def _step(self, owners: "Owners") -> bool:
        """Returns whether it changed anything."""
        inspection, report, volume = self.inspection, self.report, self.volume
        mended = report.mended
        report.permits = MAPS
        if self._make_journal():
            return True
        if not inspection.files_are_sound:
            inspection.check_files()
        if report.mended > mended or self._cut_back(owners):
            return True
        if volume.journal.work:
            volume.finish_work()
            return True
        if self.bad:
            bad, self.bad = self.bad, []
            if_room(volume, list_bad_blocks, volume, bad)
            return True
        safe = resolve_clashes(owners)
        if report.mended > mended or self._move_garbled():
            return True
        if not safe:
            return False
        if not self.tree.root():
            return if_room(volume, self._make_root, owners)
        report.permits = CONTENT
        owners.check_links()
        if not inspection.files_are_sound:
            inspection.check_files()
        return report.mended > mended or self._save_lost(owners)

    def _save_lost(self, owners: "Owners") -> bool:
        """Once a block has been taken, `owners` no longer tells which blocks have none."""
        volume, tree, space = self.volume, self.tree, self.inspection.space
        before = (self.report.mended, volume.allocator.free)
        if owners.lost:
            if_room(volume, adopt, tree, owners.lost)
        if before == (self.report.mended, volume.allocator.free):
            self._save_ends(owners)
        if before == (self.report.mended, volume.allocator.free) and space.search.complete:
            held = [run for run, _ in zip(space.held(owners), range(2 * tree.capacity + _FEW_RUNS))]
            if held:
                if_room(volume, save_blocks, tree, held)
        return before != (self.report.mended, volume.allocator.free)

    def _make_journal(self) -> bool:
        """As early as can be, so that the rest of the repair is safe from a cut."""
        volume = self.volume
        if not self.wants_journal or volume.superblock.journal:
            return False
        return Adoption().adopt(volume, Descriptor(volume.blocks, 0))

    def _cut_back(self, owners: "Owners") -> bool:
        """Make each lost file's map end where the file does, before anything is allocated."""
        changed = False
        for number in owners.lost:
            found = self.tree.survey(number)
            if found and found.is_unproven and found.trace().wrong and not found.cut:
                found.mend()
                found.is_unproven = False
                if self.volume.summed:
                    mend_last_sum(self.tree.survey(number) or found)
                changed = True
        return changed

    def _move_garbled(self) -> bool:
        """Mend a copy of such a directory, and leave its blocks to whoever they belong to."""
        numbers = self.tree.garbled - self.moved
        self.moved |= numbers
        return any([move(self.tree, number, b"", False) for number in numbers])

    def _make_root(self, owners: "Owners") -> None:
        volume = self.volume
        number, blocks, allocator = volume.root, volume.blocks, volume.allocator
        taken = [
            True for start, end, owned in owners.stretches() if owned and start <= number < end
        ]
        if taken or not allocator.holds(number, 1):
            root = make_node(volume, DIRECTORY)
            fill(root, b"", root.number)
            volume.unlist(root.number, FREE)
            volume.root = volume.superblock.root = root.number
            store_superblock(volume, False)
            return
        make_readable(volume, blocks.sector(number))
        volume.cache.begin(3)
        if allocator.skip(number, number + 1, 1) == number:
            allocator.flip(number, 1, -1)
        blocks.clear(number)
        format_inode(volume, number, DIRECTORY, 0o755, number)
        root = volume.load(number)
        root.seal()
        fill(root, b"", number)

    def _save_ends(self, owners: "Owners") -> None:
        tree, volume = self.tree, self.volume
        if self.inspection.files_are_sound and not (self.sizes_are_old or tree.unsure):
            return
        kept = _KEPT_FREE if any(self.inspection.space.held(owners)) else 0
        own = self.inspection.recovery.descriptor
        is_bounded = own.status == OURS and own.version > 1
        for found in tree.files():
            if found.kind != FILE or tree.path().startswith(b"/lost+found/after-"):
                continue
            if has_strays(found.trace()):
                if_room(volume, save_strays, tree, found, tree.path())
            elif self.sizes_are_old or found.number in tree.unsure:
                most = max(volume.allocator.free - kept, 0) << volume.blocks.shift >> 1
                if is_bounded and found.number not in tree.unsure:
                    most = min(most, _AT_STAKE)
                if_room(volume, save_overhang, tree, found, tree.path(), most)
        self.sizes_are_old = False
        tree.unsure.clear()
