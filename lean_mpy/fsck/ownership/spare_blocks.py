"""Room for a repair to work in, when a ruined bitmap puts every free block in doubt."""

from ...layout.journal import PAGE_BYTES
from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .bitmap import Space
    from .owners import Owners

_WORKING_ROOM = const(256 << 10)


def find_room(space: "Space", owners: "Owners") -> None:
    """If doubt leaves little free, give up the blocks that are least likely to hold data."""
    blocks = space.volume.blocks
    unowned = unowned_before_cursor = frontier = 0
    for start, end, owned in owners.stretches():
        if not owned:
            unowned += end - start
            unowned_before_cursor += max(min(end, space.cursor) - start, 0)
        elif space.allocator.holds(start, 1):
            frontier = end
    room = unowned - sum([end - start for start, end in space.held(owners)])
    free = space.stated_free if space.is_counted else unowned
    wanted = min(max(_WORKING_ROOM >> blocks.shift, 8), free // 2) - room
    if wanted <= 0:
        return
    # A card is filled from its start. Until it has gone round, its end is unused.
    origin = max(blocks.count - wanted - 1, 0)
    if frontier <= (space.cursor if space.is_counted else origin) <= origin:
        if unowned_before_cursor >= unowned - free:  # All that is missing fits there.
            for start, end, is_doubted in space.doubted.split(origin, blocks.count):
                space.spare.add(start, end if is_doubted else start)
            return
    if room << blocks.shift < PAGE_BYTES:
        _spare_ruined_pages(space)


def _spare_ruined_pages(space: "Space") -> None:
    """Whatever shared a flash page with a ruined part of the bitmap is ruined too."""
    blocks, disk = space.volume.blocks, space.volume.disk
    base = disk.first * disk.sector_size
    for block in space.doubted.starts:
        page = (base + space.allocator.sector(block) * disk.sector_size) & -PAGE_BYTES
        space.spare.add((page - base) >> blocks.shift, (page - base + PAGE_BYTES) >> blocks.shift)
