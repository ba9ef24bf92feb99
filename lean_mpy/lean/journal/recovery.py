"""What a mount finds on the card, and what it must write before the first change.

Nothing is written until then. `os.mount` calls `mount` before it finds the mount point taken, so
a mount that wrote at once would wreck the volume that is already there; and a card that has worn
to read-only must still give up its files.
"""

from ...errors import EINVAL, EIO, ENOSPC, error
from ...layout.journal import MOST_SUMMARY_SECTORS, SPREAD_FROM_BYTES, VERSION
from ...layout.superblock import CLEAN, ERROR
from ...platform.runtime import const
from ...storage.cache import STEP_SECTORS
from ...storage.device import READ_TRIES
from ..superblock import duplicate, read_superblock, store_superblock, watch
from .commits import Journal, read_commit
from .descriptor import FOREIGN, OURS, Descriptor

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.blocks import Blocks
    from ..superblock import Superblock
    from ..volume import LeanVolume
    from .adoption import Adoption
    from .commits import Commit


class Recovery:
    commit: "Commit | None" = None  # The newest, if it belongs with the superblock.
    pending = False  # Its sectors and its work are still to be done.
    adoption: "Adoption | None" = None  # If the volume is to get a new journal.
    outdated = False  # Its journal should move to a new file.
    replayed = False

    def __init__(self, blocks: "Blocks", standing: "Superblock") -> None:
        disk = blocks.cache.disk
        twin = read_superblock(disk, standing.twin() << standing.shift)
        self.twins = twin is not None and twin.head == standing.head
        unclean = not standing.state & CLEAN
        journal = self.journal = Journal(blocks.cache)
        found = self.descriptor = Descriptor(blocks, standing.journal)
        if found.status == OURS and (
            found.version > VERSION or found.sector_size != disk.sector_size
        ):
            if unclean:
                details = (found.version, found.sector_size)
                raise error(
                    EINVAL, "a journal of version %d for %d-byte sectors is pending" % details
                )
            found.status = FOREIGN
        first = blocks.sector(standing.journal) + 1
        slots = [first, first + found.stride]
        if found.status == OURS and found.capacity >= STEP_SECTORS + blocks.cache.margin:
            journal.first, journal.stride, journal.capacity = first, found.stride, found.capacity
        if not journal.first:
            self._load_adoption()
            if found.status != OURS:
                slots = self.adoption.find_slots(disk, standing, first)  # type: ignore
        newest = _newest(blocks, slots, standing.uuid)
        if newest:
            journal.sequence = newest.sequence
            disk.last_commit, disk.last_digest = newest.first, bytearray(newest.header[:4])
            # Otherwise another implementation has been here since.
            if standing.checksum in (newest.before, newest.after):
                self.commit = newest
                # A tear may spare a small superblock, yet ruin the blocks that share its sector.
                neighbours = blocks.down > 0 and len(newest.homes) > 0
                self.pending = unclean or not self.twins or neighbours
        if not (self.commit and self.commit.is_current):
            self._load_adoption()
        self.unexplained = unclean and not self.commit
        # The sectors at home may then be of different ages, and no block is surely free.
        self.journal_lost = unclean and not newest and found.status != FOREIGN

    def _load_adoption(self) -> None:
        from .adoption import Adoption

        self.adoption = Adoption()

    def consider_moving(self, volume: "LeanVolume") -> None:
        """Slots of format 1 share a page, and an old file may have little room for the summary."""
        blocks, summary = volume.blocks, volume.allocator.summary
        if self.journal.first and blocks.count << blocks.shift >= SPREAD_FROM_BYTES:
            cramped = summary.shift > summary.shift_for(MOST_SUMMARY_SECTORS)
            if cramped or self.descriptor.version == 1:
                self.outdated = True
                self._load_adoption()

    def has_work(self, volume: "LeanVolume") -> bool:
        """Whether the card needs writing even if no file changes."""
        sound = self.twins and self.journal.first and not self.pending and not self.unexplained
        return not sound or self.replayed or volume.summed or volume.blocks.damaged

    def replay(self, volume: "LeanVolume") -> None:
        """Bring the commit home, and restore the superblock's twin. No block is allocated."""
        cache = volume.cache
        volume.disk.check_identity(True)
        if self.commit and self.pending:
            _write_home(volume, self.commit)
        if self.journal.first:
            volume.use_journal()
        if not self.twins:
            duplicate(volume, volume.superblock.twin())
        if self.pending or not self.twins:
            # Even if empty: the other slot may hold most of a commit, never to be completed.
            cache.changed = True
            cache.drain()
        watch(volume, volume.superblock)
        self.replayed = True

    def complete(self, volume: "LeanVolume", removing: bool) -> None:
        """After `replay`: mark the volume as in use, and give it a journal if it needs one."""
        state = volume.superblock.state
        if self.adoption:
            self.adoption.count(volume, self)
        volume.superblock.state = state & ~CLEAN | (ERROR if self.unexplained else 0)
        if self.adoption and not self.journal.first:
            if not self.adoption.adopt(volume, self.descriptor):
                volume.superblock.state = state
                if not removing:
                    raise error(ENOSPC, "no room for the journal: remove a file first")
                self.adoption.do_without(volume, self)
                return
            self.adoption.build_summary(volume)
        elif volume.superblock.state != state:
            store_superblock(volume)
        if (
            self.adoption
            and self.descriptor.status == OURS
            and self.commit
            and not self.commit.is_current
        ):
            self.adoption.build_summary(volume)
        volume.recovery = None


def _newest(blocks: "Blocks", slots: "list[int]", uuid: bytes) -> "Commit | None":
    """Both are read whole: a garbled sequence number could make the newer look the older."""
    sectors = blocks.sector(blocks.count - 1, blocks.size - 1) + 1
    newest = None
    for slot, first in enumerate(slots):
        commit = read_commit(blocks.cache.disk, first, uuid)
        if commit and commit.sequence & 1 == slot and (not newest or commit.follows(newest)):
            # One that points outside the volume, or into the journal, is forged.
            own = (slots[0] - 1, slots[-1] + len(commit.homes))
            if not [
                h
                for h in list(commit.homes) + commit.filled
                if h >= sectors or own[0] <= h <= own[1]
            ]:
                newest = commit
    return newest


def _write_home(volume: "LeanVolume", commit: "Commit") -> None:
    """The sector of the superblock that stands goes last, so that one always does."""
    disk = volume.disk
    last = volume.superblock.offset // disk.sector_size
    for index in sorted(range(len(commit.homes)), key=lambda i: commit.homes[i] == last):
        for _ in range(READ_TRIES):
            if commit.read_sector(disk, index) == commit.digests[index + 1]:
                break
        else:
            raise error(EIO, "the journal no longer reads as it did")
        disk.write(commit.homes[index], disk.spare)
        disk.sync()
    for home in commit.filled:
        disk.write(home, volume.cache.pending[home])  # type: ignore
    disk.sync()
    volume.cache.pending = {}
