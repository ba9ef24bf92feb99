"""Blocks with two owners. The best claim keeps the block, and no file loses what it showed."""

from ...layout.inode import BLOCK_COUNT, FILE, KIND_FORK, LINKS
from ...lean.files.creation import make_node
from ...lean.files.draft import Draft
from ...lean.journal.commits import FREE, TRIM
from ...platform.runtime import const
from ...volume.place import decode_name
from ..report import MAPS
from ..survey.files import mend_map
from ..survey.superblock import drop_system_file
from ..survey.tolerance import attempt, if_room

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..survey.extents import Survey
    from ..survey.tree import Tree
    from .owners import Owners

    # Rank, the order in which it was met, inode, path, its kind, and the extent's record.
    Claim = tuple[int, int, int, bytes, int, tuple[int, int]]

_PIECE = const(256)  # The smallest block, so that no piece spans two sectors.

# Who keeps a block, the best claim first.
_STRUCTURE = const(0)  # An inode or an indirect block, which names its owner.
_BAD_BLOCK = const(1)
_FORK = const(2)
_DATA = const(3)
_FOREIGN_JOURNAL = const(4)
_UNVERIFIED = const(5)  # In a table whose checksum is wrong, or absurd.


def _claims(owners: "Owners") -> "dict[int, list[Claim]]":
    claims: dict[int, list[Claim]] = {block: [] for block in owners.clashes}
    for visit, (found, path) in enumerate(owners.each() if claims else ()):
        for start, count, table, offset in found.pieces():
            for block in claims:
                if not start <= block < start + count:
                    continue
                if found.system:
                    rank = (
                        _BAD_BLOCK
                        if found.home == owners.volume.superblock.bad
                        else _FOREIGN_JOURNAL
                    )
                elif block == found.home or not offset:
                    rank = _STRUCTURE
                elif not found.verified or _is_absurd(found, start, count):
                    rank = _UNVERIFIED
                else:
                    rank = _FORK if found.kind == KIND_FORK else _DATA
                claims[block].append((rank, visit, found.home, path, found.kind, (table, offset)))
    for rivals in claims.values():
        rivals.sort()
    return claims


def _is_absurd(found: "Survey", start: int, count: int) -> bool:
    """Longer than its whole file. The first extent still starts rightly, so it earns a copy."""
    return start != found.number and count > found.field("<Q", BLOCK_COUNT)


def _losers(rivals: "list[Claim]") -> "list[Claim]":
    """Alone, a file has clashed with the format's own blocks. Its other names are no rivals."""
    _, first_visit, keeper, _, _, _ = rivals[0]
    return [
        rival
        for rival in rivals[1:] or rivals
        if rival[0] != _STRUCTURE
        and (
            rival[2] != keeper
            or rival[1] == first_visit
            or rival[0] in (_BAD_BLOCK, _FOREIGN_JOURNAL)
        )
    ]


def refute(owners: "Owners") -> bool:
    """Stop believing unverified extents that clash. Returns whether there were any."""
    refuted = owners.tree.refuted
    before = len(refuted)
    for rivals in _claims(owners).values():
        for rank, _, _, _, _, record in _losers(rivals):
            if rank in (_UNVERIFIED, _FORK):  # A fork cannot be moved.
                refuted.add(record)
    return len(refuted) > before


def resolve_clashes(owners: "Owners") -> bool:
    """Give each loser a copy of its content. Returns whether directories are safe to write."""
    tree, volume = owners.tree, owners.volume
    report = tree.report
    handled = set()
    safe = True
    for block, rivals in _claims(owners).items():
        _, _, keeper, first_path, _, _ = rivals[0]
        names = len([rival for rival in rivals if rival[2] == keeper == block and not rival[0]])
        found = tree.survey(keeper)
        if found and names > max(found.links, 1) and found.kind != KIND_FORK:
            if report.add("links", block, first_path, "wrong link count", MAPS):
                found.put("<I", block, LINKS, names)
        for rank, _, number, path, _, _ in _losers(rivals):
            message = "it is also owned by %s" % (decode_name(first_path) or "the system")
            is_system = rank in (_BAD_BLOCK, _FOREIGN_JOURNAL)
            report.note("shared", block, path, message + ", so one of them has foreign bytes")
            if report.permits >= MAPS and number not in handled:
                handled.add(number)
                if is_system:
                    drop_system_file(volume, number)
                if is_system or move(tree, number, path, rivals[0][0] == _BAD_BLOCK):
                    report.mended += 1
                elif [rival for rival in rivals if rival[4] != FILE]:
                    safe = False
    return safe


def move(tree: "Tree", number: int, path: bytes, map_is_right: bool) -> bool:
    """Copy a file to new blocks, if there is room.

    A wrong map may lead into data that has lost its owner. So of its old blocks, only those
    that the copy holds unchanged may be freed.
    """
    found = tree.survey(number)
    if not found:
        return False
    mend_map(found.trace())
    old = tree.survey(number) or found
    whole = 0 if number in tree.garbled else (old.skew + found.size) >> tree.volume.blocks.shift
    copied = tree.block_set()
    for start, count, _, offset in old.pieces():
        copied.add(start, start + (count if map_is_right or not offset else min(count, whole)))
        whole = max(whole - count, 0) if offset else whole
    if not if_room(tree.volume, _copy, tree, number, path):
        return False
    for start, end in zip(copied.starts, copied.ends):
        tree.spent.add(start, end)
    return True


def _copy(tree: "Tree", number: int, path: bytes) -> None:
    """The old blocks are left to the next round, which sees who else owns them."""
    volume = tree.volume
    old, file = volume.load(number), volume.load(number)
    draft = Draft(file)
    new = draft.spare = make_node(volume, FILE, old.size, number)
    missing = 0
    while (position := new.size) < old.size:
        count = min(_PIECE - (position + old.skew) % _PIECE, old.size - position)
        data = attempt(volume, old.read_bytes, position, count)
        missing += 0 if data else count
        new.write(position, data or bytes(count), count)
    draft.publish()
    volume.unlist(new.home, FREE)
    volume.unlist(number, TRIM)
    tree.spent.add(new.home, new.home + 1)
    if missing:
        tree.report.note("unreadable", number, path, "%d bytes are lost, and now zeros" % missing)
