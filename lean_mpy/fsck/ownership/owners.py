"""Settling who owns which blocks. Nothing here writes."""

from ...layout.inode import CHANGED, DIRECTORY, KIND_FORK, LINKS
from ...lean.journal.commits import FREE
from ...lean.space.bitmap import reserved_runs
from ...platform.runtime import const
from ..report import MAPS
from ..survey.extents import survey
from ..survey.files import fork_of
from .claims import Claims

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..survey.extents import Survey
    from ..survey.tree import Tree

_BATCH = const(64)  # Of clashes; another round takes the next.


class Owners:
    """As the volume stands: after any change to it, make another."""

    def __init__(self, tree: "Tree") -> None:
        self.tree = tree
        self.volume = tree.volume
        self.lost: list[int] = []  # Whole files that no directory lists.
        self.clashes: list[int] = []  # Blocks that are claimed twice.
        self.whole: Claims | None = None  # Kept if one table is enough for the volume.

    def each(self) -> "Iterator[tuple[Survey, bytes]]":
        """Yield every file once for each reference to it. A file with no name has no path."""
        tree, volume = self.tree, self.volume
        copy = volume.superblock
        for number in (0 if volume.journal.first else copy.journal, copy.bad):
            yield from self._with_fork(survey(volume, number, True), b"")
        for item in volume.journal.work:
            if item & 1 == FREE:
                yield from self._with_fork(survey(volume, item >> 1), b"")
        for found in tree.files():
            yield from self._with_fork(found, tree.path())
        for number in self.lost:
            yield from self._with_fork(tree.survey(number), b"")

    def _with_fork(self, found: "Survey | None", path: bytes) -> "Iterator[tuple[Survey, bytes]]":
        if found:
            yield found, path
            if fork := fork_of(self.tree, found):
                fork.share = 1 / (1 if found.kind == DIRECTORY else found.links or 1)
                yield fork, path

    def windows(self) -> "Iterator[Claims]":
        """Yield tables that together cover the volume."""
        low = 0
        while low < self.volume.blocks.count:
            claims = self.whole or self._gather(low)
            if not low and claims.high == self.volume.blocks.count:
                self.whole = claims
            yield claims
            low = claims.high

    def stretches(self) -> "Iterator[tuple[int, int, bool]]":
        """Yield the start and end of each stretch of the volume, and whether it is owned."""
        for claims in self.windows():
            yield from claims.split(claims.low, claims.high)

    def _gather(self, low: int) -> Claims:
        volume = self.volume
        allocator = volume.allocator
        claims = Claims(low, volume.blocks.count, self.tree.capacity)
        band = low & -allocator.band_size
        while band < claims.high:
            for start, end in reserved_runs(allocator, band):
                claims.add(start, end)
            band += allocator.band_size
        # Our journal's descriptor says how long it is. Its map has no say.
        claims.add(allocator.journal_start, allocator.journal_end)
        for found, _ in self.each():
            # A fork is met once for each name of each file that shares it.
            shared = found.kind == KIND_FORK or (found.kind != DIRECTORY and found.links != 1)
            tag = found.home if shared and not found.system else 0
            if tag:
                claims.count_link(tag, found.share)
            if found.home != found.number:  # A draft: its first block is the old file's.
                claims.add(found.home, found.home + 1)
            for start, length, _, _ in found.pieces():
                draft = found.home != start == found.number
                clash = claims.add(start + draft, start + length, tag)
                if clash >= 0 and clash not in self.clashes and len(self.clashes) < _BATCH:
                    self.clashes.append(clash)
        return claims

    def admit(self, candidates: "list[int]") -> None:
        """Count inodes that were found as owners, unless their blocks have gone to another file.

        Earlier releases left a deleted file's inode as it was, so none of these claims is proven.
        A file is believed only as far as its size, and all that lies under the rest, or under a
        claim that loses, is saved as data with no owner. Of two that clash, the newer is believed,
        unless its data would hold the other's inode: writing that data would have destroyed it.
        """
        tree = self.tree
        candidates.sort(key=self._age)
        tree.unproven.update(candidates)
        homes = Claims(0, self.volume.blocks.count, len(candidates))
        for number in candidates:
            homes.add(number, number + 1, number)
        out = {number for number in candidates if _covers_another(tree.survey(number), homes)}
        for claims in self.windows():
            rivals = Claims(claims.low, claims.high, 2 * tree.capacity + len(candidates))
            for number in candidates:
                found = None if number in out else tree.survey(number)
                if not found or _overlaps(found, claims) or _overlaps(found, rivals):
                    out.add(number)
                else:
                    for start, count, _, _ in found.pieces():
                        rivals.add(start, start + count)
        self.lost = sorted([number for number in candidates if number not in out])
        tree.unproven -= out
        if self.lost:
            self.whole = None

    def _age(self, number: int) -> int:
        found = self.tree.survey(number)
        return -found.field("<q", CHANGED) if found else 0

    def check_links(self) -> None:
        for claims in self.windows():
            for number, shares in claims.links.items():
                links = max(round(shares), 1)
                found = survey(self.volume, number)
                if found and number < claims.high and found.links != links:
                    path = [path for owner, path in self.each() if owner.home == number][0]
                    if self.tree.report.add("links", number, path, "wrong link count", MAPS):
                        found.put("<I", number, LINKS, links)


def _covers_another(found: "Survey | None", homes: Claims) -> bool:
    for start, count, _, _ in found.pieces() if found else ():
        if found and homes.touches(start + (start == found.home), start + count):
            return True
    return False


def _overlaps(found: "Survey", claims: Claims) -> bool:
    for start, count, _, _ in found.pieces():
        if claims.touches(start, start + count):
            return True
    return False
