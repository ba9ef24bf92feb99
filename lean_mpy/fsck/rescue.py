"""Repairs that need new blocks, and so a bitmap that is already right."""

from ..errors import ENOSPC
from ..lean import superblock
from ..lean.files import creation
from ..lean.files.draft import Draft
from ..lean.files.inode import KIND_FORK, LINKS, Inode
from ..lean.journal.commits import FREE, TRIM
from ..lean.names.directory import scan
from ..lean.names.entries import make_room, set_entry
from ..platform.runtime import const
from ..volume.node import DIRECTORY, FILE
from ..volume.place import decode_name
from .survey import attempt, survey
from .tree import listed_parent

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..lean.volume import LeanVolume
    from .report import Report
    from .space import Space

_PIECE = 256  # The smallest block, so that no piece spans two sectors.
_SURFACE_SECTORS = 8
# Who keeps a block that is owned twice.
_SYSTEM, _STRUCTURE, _FORK, _DATA = range(4)


def resolve_clashes(space: "Space") -> None:
    """The best claim keeps the block. Each other file gets a copy of all its content."""
    volume, report = space.volume, space.report
    claims: dict[int, list[tuple[int, int, int, bytes]]] = {block: [] for block in space.clashes}
    for visit, (found, path) in enumerate(space.owners()):
        for start, count, _, offset in found.pieces():
            for block in claims:
                if start <= block < start + count:
                    rank = _FORK if found.kind == KIND_FORK else _DATA
                    rank = _STRUCTURE if block == found.home or not offset else rank
                    claims[block].append(
                        (_SYSTEM if found.system else rank, visit, found.home, path)
                    )
    moved = set()
    for block, owners in claims.items():
        owners.sort()
        _, first_visit, keeper, first_path = owners[0]
        names = [owner for owner in owners if owner[2] == keeper == block]
        found = survey(volume, keeper)
        if found and len(names) > max(found.links, 1) and found.kind != KIND_FORK:
            if report.add("links", block, first_path, "wrong link count"):
                found.put("<I", block, LINKS, len(names))
        # Alone, it has clashed with the format's own blocks.
        for rank, visit, number, path in owners[1:] or owners:
            if rank > _STRUCTURE and (number != keeper or visit == first_visit):
                other = decode_name(first_path) or "the system"
                message = "it is also owned by %s; a repair needs room for a copy" % other
                if report.add("shared", block, path, message) and number not in moved:
                    moved.add(number)
                    if rank == _FORK:
                        _cut(volume, number, block)
                    elif not _relocate(volume, number):
                        report.count -= 1  # It waits for room, and must not hold up the rest.


def _relocate(volume: "LeanVolume", number: int) -> bool:
    """The old blocks are left to the next round, which frees those that nobody owns."""
    old, file = volume.load(number), volume.load(number)
    draft = Draft(file)
    try:
        new = draft.spare = creation.make_node(volume, FILE, old.size, number)
    except OSError as fault:
        if fault.errno != ENOSPC or volume.cache.disk.failed:
            raise
        return False
    while (position := new.size) < old.size:
        count = min(_PIECE - (position + old.skew) % _PIECE, old.size - position)
        new.write(position, attempt(volume, old.read_bytes, position, count) or bytes(count), count)
    draft.publish()
    volume.unlist(new.home, FREE)
    volume.unlist(number, TRIM)
    return True


def _cut(volume: "LeanVolume", number: int, block: int) -> None:
    found = survey(volume, number)
    if found:
        found.stop_at = block
        for _ in found.pieces():
            pass
        found.mend()


def adopt_lost(space: "Space") -> bool:
    """Link lost files into /lost+found: first directories, which bring their own files back."""
    volume = space.volume
    folders = space.lost[DIRECTORY]
    tops = [number for number in folders if not listed_parent(volume, number)]
    try:
        home = _lost_and_found(volume)
        for number in tops or folders[:1] or space.lost[FILE]:
            name = _unused_name(home, b"#%d" % number)
            found = survey(volume, number)
            position = make_room(home, name)
            volume.cache.begin(3)
            set_entry(home, position, number, found.kind if found else FILE)
            space.report.add(
                "lost", number, b"/lost+found/" + name, "no directory listed this file"
            )
    except OSError as fault:
        if fault.errno != ENOSPC or volume.cache.disk.failed:
            raise
        return False
    finally:
        volume.sync()
        volume.nodes.clear()
        volume.index = None
    return True


def _unused_name(directory: Inode, name: bytes) -> bytes:
    while scan(directory, name, 0, directory.size) >= 0:
        name += b"_"
    return name


def _lost_and_found(volume: "LeanVolume") -> Inode:
    root = volume.node(volume.root)
    name = b"lost+found"
    while (home := volume.lookup(root, name)) and home.kind != DIRECTORY:
        name += b"_"
    return home or volume.create(root, name, DIRECTORY)


def scan_surface(
    volume: "LeanVolume", report: "Report", progress: "Callable[[int], object]"
) -> None:
    """Read every block, and give those that fail to the bad-block inode."""
    blocks = volume.blocks
    disk = volume.cache.disk
    run, one = bytearray(_SURFACE_SECTORS * blocks.sector_size), bytearray(blocks.sector_size)
    sectors = blocks.sector(blocks.count - 1, blocks.size - 1) + 1
    known = survey(volume, volume.superblock.bad, True)
    bad = []
    for turn in range(-(-sectors // _SURFACE_SECTORS)):
        first = turn * _SURFACE_SECTORS
        count = min(_SURFACE_SECTORS, sectors - first)
        piece = memoryview(run)[: count * blocks.sector_size]
        if not attempt(volume, lambda at, buf: disk.read(at, buf) or True, first, piece):
            for sector in range(first, first + count):
                if not disk.read_if_sound(sector, one):
                    start = sector << blocks.down >> blocks.up
                    bad += [start + i for i in range(1 << blocks.down) if start + i not in bad]
        progress(first << blocks.down >> blocks.up)
    allocator = volume.allocator
    new = []
    for block in bad:
        listed = known and any(p[0] <= block < p[0] + p[1] for p in known.pieces())
        # A cut leaves such sectors in the journal, and the next commits write over them.
        if not listed and not allocator.journal_start <= block < allocator.journal_end:
            if report.add("bad block", block, b"", "cannot be read") and allocator.holds(block, 1):
                new.append(block)
                if allocator.skip(block, block + 1, 1) == block:
                    volume.cache.begin(1)
                    allocator.free -= 1
                    allocator.flip(block, 1)
    try:
        if new:
            _list_bad(volume, new)
    except OSError as fault:
        if fault.errno != ENOSPC or disk.failed:  # With no room, they stay unrepaired findings.
            raise


def _list_bad(volume: "LeanVolume", bad: "list[int]") -> None:
    number = volume.superblock.bad
    if not number:
        number = creation.make_node(volume, FILE).number
        volume.cache.drain()
        volume.journal.work.remove(2 * number + FREE)
        volume.superblock.bad = number
        superblock.store_superblock(volume, False)
    node = Inode(volume, number)  # Never a SummedInode: its blocks must not be touched.
    node.read_map()
    for block in bad:
        volume.cache.begin(6)
        node.locate(node.block_count - 1)
        if block != node.run_start + node.run_count:
            if node.slot + 1 == node.slots():
                node.add_table(volume.allocator.find(1))
            node.add_extent(block)
        node.resize_last(1)
        node.size = (node.block_count - 1) << volume.blocks.shift
        node.save()
