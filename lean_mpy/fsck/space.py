"""Holding the bitmap against what the files own."""

from ..lean.files.extents import INODE_SIZE
from ..lean.files.inode import FORK, KIND_FORK, LINKS
from ..lean.journal.commits import FREE
from ..lean.space import bitmap
from ..lean.space.runs import runs
from ..platform.runtime import const
from ..storage.cache import FRESH
from ..volume.node import DIRECTORY, FILE, SYMLINK
from .claims import Claims
from .survey import attempt, survey

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from ..lean.volume import LeanVolume
    from .report import Report
    from .survey import Survey
    from .tree import Tree

_BATCH = 64  # Of clashes and of lost files; another round takes the next.
UNREADABLE_BITMAP = "unreadable bitmap"


def check_bitmap_reads(volume: "LeanVolume", report: "Report") -> bool:
    """Return whether a part is unreadable. A repair clears it, for the rounds to fill in."""
    allocator = volume.allocator
    before = report.count
    for chunk in range(allocator.chunks):
        block = chunk << allocator.chunk_shift
        sector = allocator.sector(block)
        if not attempt(volume, volume.cache.read, sector):
            if report.add(UNREADABLE_BITMAP, block, b"", "the bitmap cannot be read from here"):
                volume.cache.begin(1)
                volume.cache.change(sector, FRESH)
    return report.count > before


class Space:
    def __init__(self, tree: "Tree", release_leaks: bool) -> None:
        self.tree = tree
        self.volume = tree.volume
        self.report = tree.report
        self.release_leaks = release_leaks
        self.free = 0
        self.leaks = False
        self.clashes: list[int] = []
        self.lost: dict[int, list[int]] = {DIRECTORY: [], FILE: []}

    def owners(self) -> "Iterator[tuple[Survey, bytes]]":
        """Yield every file once for each reference to it. A file with no name has no path."""
        volume = self.volume
        copy = volume.superblock
        unnamed = [survey(volume, number, True) for number in (copy.journal, copy.bad) if number]
        unnamed += [survey(volume, w >> 1) for w in volume.journal.work if w & 1 == FREE]
        for found in unnamed:
            yield from self._with_fork(found, b"")
        for number, _ in self.tree.files():
            yield from self._with_fork(survey(volume, number), self.tree.path())

    def _with_fork(self, found: "Survey | None", path: bytes) -> "Iterator[tuple[Survey, bytes]]":
        if found:
            yield found, path
            fork = survey(self.volume, found.field("<Q", FORK))
            if fork and fork.kind == KIND_FORK:
                fork.share = 1 / (1 if found.kind == DIRECTORY else found.links or 1)
                yield fork, path

    def check(self, progress: "Callable[[int], object]") -> None:
        count = self.volume.blocks.count
        low = 0
        while low < count:
            claims = self._gather(low)
            self._check_links(claims)
            for start, end in zip(claims.starts + [claims.high], claims.ends + [claims.high]):
                self._check_unowned(low, start, progress)
                self._check_owned(start, end)
                low = end
        progress(count)

    def _gather(self, low: int) -> Claims:
        allocator = self.volume.allocator
        count = self.volume.blocks.count
        claims = Claims(low, count, self.tree.capacity)
        band = low & -allocator.band_size
        while band < claims.high:
            for start, end in bitmap.reserved_runs(allocator, band):
                claims.add(start, end)
            band += allocator.band_size
        for found, _ in self.owners():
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

    def _check_links(self, claims: Claims) -> None:
        for number, shares in claims.links.items():
            links = max(round(shares), 1)
            found = survey(self.volume, number)
            if found and number < claims.high and found.links != links:
                path = [path for owner, path in self.owners() if owner.home == number][0]
                if self.report.add("links", number, path, "wrong link count"):
                    found.put("<I", number, LINKS, links)

    def _check_owned(self, low: int, high: int) -> None:
        allocator = self.volume.allocator
        for start, end in runs(allocator, low, high, 0):
            if self.report.add(
                "unmarked", start, b"", "%d blocks in use are marked free" % (end - start)
            ):
                self.volume.cache.begin(1)
                allocator.flip(start, end - start)
            else:
                self.free += end - start

    def _check_unowned(self, low: int, high: int, progress: "Callable[[int], object]") -> None:
        allocator = self.volume.allocator
        self.free += high - low
        while low < high:
            stop = min(allocator.chunk_end(low), high)
            for start, end in runs(allocator, low, stop, 1):
                if self.release_leaks or not self.report.repairing:
                    self.report.add(
                        "leak", start, b"", "%d blocks belong to nothing" % (end - start)
                    )
                if self.release_leaks:
                    self.volume.cache.begin(1)
                    allocator.flip(start, end - start)
                else:
                    self.leaks = True
                    self.free -= end - start
                    self._find_lost(start, end)
            progress(stop)
            low = stop

    def _find_lost(self, block: int, end: int) -> None:
        volume = self.volume
        while block < end:
            found = survey(volume, block)
            length = 1
            if found and found.number == block and FILE <= found.kind <= SYMLINK and found.links:
                if attempt(volume, volume.blocks.is_sealed, block, INODE_SIZE, b"NODE"):
                    length = next(found.pieces())[1]
                    batch = self.lost[DIRECTORY if found.kind == DIRECTORY else FILE]
                    if len(batch) < _BATCH:
                        batch.append(block)
                    if not self.report.repairing:
                        self.report.add("lost", block, b"", "no directory lists this file")
            block += length
