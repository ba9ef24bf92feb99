"""From a device to a volume, which is written to only when something is to change.

`os.mount` calls `mount` before it finds the mount point taken, so a mount that wrote at once
would wreck the volume that is already there.
"""

from struct import unpack_from

from ..errors import EINVAL, ENOSPC, error
from ..platform.runtime import const, load, unload
from ..storage import partition
from ..storage.blocks import Blocks
from . import superblock
from .journal import recovery
from .journal.commits import Journal
from .space.allocator import RECORD, Allocator
from .superblock import CLEAN, ERROR, EXTENT_CHECKSUMS, Copy
from .volume import LeanVolume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..storage.cache import Cache
    from ..storage.disk import Disk
    from ..volume.volume import Volume

_INDEX_FROM = const(8192)  # A smaller buffer has no room for the directory index.
_INDEX_UNIT = const(256)
_SUMMED_SLOTS = const(13)


def open_volume(
    bdev: "Any", number: "int | None", buffer_size: int, readonly: bool, verify: bool = False
) -> "Volume":
    disk = partition.open_disk(bdev)
    partition.select(disk, number, superblock.PARTITION_TYPES, "LEAN")
    copy = _standing_copy(disk)
    if not copy or copy["version"] >> 8 != 1:
        return load("lean.whole.search").open_other(disk, copy, buffer_size)
    if copy["caps"] & ~EXTENT_CHECKSUMS:
        raise error(EINVAL, "unknown LEAN capability 0x%x" % (copy["caps"] & ~EXTENT_CHECKSUMS))
    index_size = buffer_size // 5 & -_INDEX_UNIT if buffer_size >= _INDEX_FROM else 0
    cache = make_cache(disk, buffer_size - index_size, copy)
    reason = partition.readonly_reason(disk, readonly)
    starter = Starter(cache, copy)
    volume = starter.volume
    volume.starter = starter
    volume.readonly = reason
    volume.verify = verify
    volume.index_bits = bytearray(index_size)
    return volume


def make_cache(disk: "Disk", buffer_size: int, copy: Copy) -> "Cache":
    if copy["caps"]:
        return partition.make_cache(disk, buffer_size, _SUMMED_SLOTS)
    return partition.make_cache(disk, buffer_size)


def _standing_copy(disk: "Disk") -> "Copy | None":
    boot = bytearray(disk.sector_size)
    if partition.read_if_sound(disk, 0, boot) and partition.fat_name(boot):
        return None
    for copy in superblock.find_copies(disk):
        # Another format, made over ours, may have missed a superblock this far in.
        if copy.offset > disk.sector_size and load("lean.whole.identify").foreign_name(disk):
            break
        return copy
    return None


def make_volume(blocks: Blocks, journal: Journal, copy: Copy) -> LeanVolume:
    band_shift, (primary, backup), bitmap = copy["band_shift"], copy.places, copy["bitmap"]
    if not max(12, blocks.shift + 3) <= band_shift <= 31:
        raise blocks.damage("superblock", primary)
    allocator = Allocator(blocks, journal, band_shift, primary, backup, bitmap)
    bitmap_end = bitmap + allocator.bitmap_blocks(0)
    if not (0 < primary < bitmap and bitmap_end <= min(blocks.count, 1 << band_shift)):
        raise blocks.damage("superblock", primary)
    if not primary < backup < blocks.count or bitmap <= backup < bitmap_end:
        raise blocks.damage("superblock", primary)
    allocator.free = min(copy["free"], blocks.count)
    allocator.cursor = copy["next_free"]
    volume = LeanVolume(blocks, copy["root"], copy["uuid"], allocator)
    volume.standing = copy.offset >> copy.shift
    volume.prealloc = copy["prealloc"] + 1
    if copy["caps"]:
        load("lean.files.checksummed").install(volume)
    return volume


class Starter:
    """Mounts a volume, and stays with it until the first write."""

    overlay: "recovery.Overlay | None" = None
    started = False

    def __init__(self, cache: "Cache", copy: Copy) -> None:
        disk = cache.disk
        blocks = Blocks(cache, copy.shift, copy["blocks"])
        other = sum(copy.places) - (copy.offset >> copy.shift)
        twin = superblock.read_copy(disk, other << copy.shift, bytearray(disk.sector_size))
        self.twins = bool(twin and twin.head == copy.head)
        unclean = not copy["state"] & CLEAN
        journal = Journal(disk)
        length = recovery.locate(blocks, copy["journal"], journal, unclean)
        sectors = blocks.sector(blocks.count - 1, blocks.size - 1) + 1
        commit = recovery.newest_commit(journal, copy["uuid"], sectors) if length else None
        if commit:
            journal.sequence = commit.sequence
            disk.last_commit, disk.last_digest = commit.first, commit.total
            if copy["checksum"] not in commit.superblocks:
                commit = None  # Another implementation has been here.
        self.unexplained = unclean and not commit
        # A tear may spare a small superblock, yet ruin the blocks that share its sector.
        if commit and (unclean or not self.twins or (blocks.down and commit.count)):
            self.overlay = disk.bdev = recovery.Overlay(disk, commit)
            journal.work = commit.work
            newer = superblock.read_copy(disk, copy.offset, bytearray(disk.sector_size))
            if not newer or (newer.shift, newer["caps"]) != (copy.shift, copy["caps"]):
                raise blocks.damage("journal", copy["journal"])
            copy = newer
            blocks = Blocks(cache, copy.shift, copy["blocks"])
        volume = self.volume = make_volume(blocks, journal, copy)
        allocator = volume.allocator
        allocator.journal_start = copy["journal"]
        allocator.journal_end = copy["journal"] + length
        if commit:
            free, cursor, summed, touched, changed = unpack_from(RECORD, commit.record)
            journal.record[:] = commit.record
            allocator.touched = min(touched, allocator.touched)
            allocator.summed = summed if summed <= allocator.touched else 0
            allocator.changed = changed
            if self.overlay:
                allocator.free, allocator.cursor = min(free, blocks.count), cursor
        allocator.note()
        recovery.bind(journal, volume.uuid, copy["checksum"], copy["checksum"])
        superblock.watch(volume)

    def has_work(self) -> bool:
        """Whether the card needs writing even if no file changes."""
        volume = self.volume
        sound = self.twins and not self.overlay and not self.unexplained
        return not sound or not volume.journal.first or self.started or volume.summed

    def recover(self) -> None:
        """Replay the journal and restore the superblock's twin: no block is allocated."""
        volume = self.volume
        cache = volume.cache
        self.started = cache.in_step = True
        cache.disk.check_identity()
        cache.disk.identity = None
        if volume.journal.first:
            volume.use_journal()
        if self.overlay:
            self._take_over(self.overlay)
        copy = superblock.current(volume)
        if not self.twins:
            superblock.duplicate(volume, sum(copy.places) - volume.standing)
            cache.drain()
        volume.standing = copy["primary"]
        superblock.watch(volume)
        if self.unexplained:
            superblock.update(volume, state=copy["state"] | ERROR)
            load("lean.space.bitmap").recount(volume.allocator)
        elif volume.journal.first:  # Otherwise adopting one does it, in the same commit.
            self.mark_mounted()

    def mark_mounted(self) -> None:
        state = superblock.current(self.volume)["state"]
        if state & CLEAN:
            superblock.update(self.volume, state=state & ~CLEAN)

    def _take_over(self, overlay: recovery.Overlay) -> None:
        """Carry the commit's sectors into a commit of our own, or else write them home."""
        volume = self.volume
        cache = volume.cache
        supers = [volume.blocks.sector(block, 0) for block in superblock.current(volume).places]
        if len(overlay.copies) > cache.limit or any(home in supers for home in overlay.copies):
            overlay.replay(volume.blocks.sector(volume.standing, 0))
        else:
            for home in overlay.copies:
                cache.change(home)
        cache.disk.bdev = overlay.bdev
        # Even if empty: the other slot may hold most of a commit, which must never be completed.
        cache.changed = True
        cache.commit()

    def start(self, removing: bool) -> None:
        volume = self.volume
        allocator = volume.allocator
        if not self.started:
            self.recover()
        if not volume.journal.first:
            if not load("lean.journal.adoption").adopt(volume):
                if removing:
                    self.mark_mounted()
                    return
                raise error(ENOSPC, "no room for the journal: remove a file first")
        elif allocator.touched == allocator.chunks:
            load("lean.space.bitmap").protect_backup(allocator)
        volume.starter = None
        if volume.journal.work:
            load("lean.files.freeing").finish_all(volume)
        unload("lean.mounting", "lean.journal.recovery", "lean.superblock", "storage.partition")
