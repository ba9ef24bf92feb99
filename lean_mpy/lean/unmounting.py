"""Leaving plain LEAN behind: everything home, every checksum right, the journal retired."""

from ..platform.runtime import const, load
from . import superblock

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .volume import LeanVolume


def unmount(volume: "LeanVolume") -> None:
    if volume.readonly or (volume.starter and not volume.starter.has_work()):
        return
    volume.start_writing(True)
    if volume.journal.work:
        load("lean.files.freeing").finish_all(volume)
    mark_clean(volume, 0)


def mark_clean(volume: "LeanVolume", state_to_clear: int) -> None:
    allocator = volume.allocator
    cache = volume.cache
    cache.in_step = True
    cache.drain()
    copy = superblock.current(volume)
    superblock.store(
        volume,
        state=copy["state"] & ~state_to_clear | superblock.CLEAN,
        free=allocator.free,
        next_free=allocator.cursor,
        bitmap_sum=load("lean.space.bitmap").settle(allocator)
        if allocator.changed
        else copy["bitmap_sum"],
    )
    cache.changed = True
    cache.drain()
    if volume.summed and cache.journal:
        load("lean.files.checksummed").balance_journal(volume)


def record_damage(volume: "LeanVolume") -> None:
    if volume.starter and not volume.starter.started:
        volume.starter.recover()
    state = superblock.current(volume)["state"]
    if not state & superblock.ERROR:
        superblock.update(volume, state=state | superblock.ERROR)
