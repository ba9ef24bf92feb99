"""Holding the bitmap against what is owned, and deciding which blocks are surely free.

A chunk that does not match the summary is *doubted*: its word on a block with no owner counts for
nothing, unless the owners turn out to account for every block in use. Where the summary is lost,
the free count is all there is to go by. If that disagrees, chunks that look ruined are doubted.
"""

from ...layout.journal import ENTRIES, FINAL, PAGE_BYTES, TAG
from ...lean.journal.descriptor import OURS
from ...lean.space.allocator import NOTHING_BARE
from ...lean.space.bitmap import bitmap_checksum, stored_chunks
from ...lean.space.rebuilding import load, summarise
from ...lean.space.runs import runs
from ...platform.kernels import get32
from ...platform.runtime import const
from ..survey.tolerance import attempt, make_readable
from .ownerless import Search, with_data
from .spare_blocks import find_room

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from ...lean.journal.recovery import Recovery
    from ..survey.tree import Tree
    from .owners import Owners

_FEW_BLOCKS = const(32)  # So few too many are believed: keeping them costs little.
_NOISE_SHIFT = const(4)  # Garbage has a run in every four bits. This allows one in sixteen.


class Space:
    def __init__(self, tree: "Tree", recovery: "Recovery") -> None:
        self.tree = tree
        volume = self.volume = tree.volume
        allocator = self.allocator = volume.allocator
        self.search = Search(tree)
        # What was recorded apart from the bitmap. A repair replaces all of it.
        self.stated_free = allocator.free if recovery.pending else volume.superblock.free
        self.is_counted = not recovery.unexplained
        # With only the slots lost, the bitmap may be a little old, but it is not ruined.
        own = recovery.descriptor
        self.may_doubt = self.is_counted or own.status != OURS or own.version == 1
        self.cursor = allocator.cursor
        self.bare = tree.block_set()
        self.sound = tree.block_set()
        self.refuted = tree.block_set()
        self.bare.add(allocator.bare_from << allocator.chunk_shift, volume.blocks.count)
        self.summary_at = allocator.summary.first
        allocator.summary.first = 0  # A check writes nothing, and so must never rebuild it.
        self.doubted = tree.block_set()
        self.unreadable = tree.block_set()
        self.spare = tree.block_set()  # Doubted blocks that are given up, to have room to work.
        self.is_ruined = self.is_proven = self.sum_is_right = self.miscounted = False
        self.free = self.unmarked = self.leaked = 0

    def _consult_summary(self) -> None:
        """Once, before anything is written."""
        allocator, summary = self.allocator, self.allocator.summary
        first, self.summary_at = self.summary_at, 0
        stored, due = bytearray(self.volume.cache.size), bytearray(self.volume.cache.size)
        size = 1 << summary.shift + allocator.chunk_shift
        for index in range(summary.sectors(summary.shift) if first else 0):
            summary.first = first
            state = load(summary, index, stored)
            summary.first = 0
            readable = (
                state == FINAL and attempt(self.volume, summarise, summary, index, due) is not None
            )
            for slot in range(summary.per_sector if readable else 0):
                start, at = (index * summary.per_sector + slot) * size, ENTRIES + 4 * slot
                if not get32(stored, at) and start < self.volume.blocks.count:
                    self.bare.add(start, start + size)
                alike = stored[at : at + 4] == due[at : at + 4]
                (self.sound if alike else self.refuted).add(start, start + size)
            if readable and stored[:TAG] != due[:TAG]:
                self.miscounted = True

    def marked(self, low: int, high: int, used: int = 1) -> "Iterator[tuple[int, int]]":
        """Runs of used or free blocks. What cannot be read counts as free."""
        for start, end, unreadable in self.unreadable.split(low, high):
            if not unreadable:
                yield from runs(self.allocator, start, end, used)
            elif not used:
                yield start, end

    def examine(self, owners: "Owners", progress: "Callable[[int], object]") -> None:
        """Count, doubt, and look for lost files, which join the owners. Nothing is written."""
        self._consult_summary()
        owned = self._count(owners, progress)
        count = self.volume.blocks.count
        surplus = self.stated_free - self.free
        self.sum_is_right = self._check_sum()
        # The checksum cannot tell a chunk of zeros from one of ones.
        count_is_wrong = self.sum_is_right and surplus % (1 << self.allocator.chunk_shift)
        agrees = self.is_counted and self.unmarked <= 1 and (not surplus or count_is_wrong)
        if agrees or not self.may_doubt:
            self.doubted = self.tree.block_set()
        elif surplus < 0:
            self._doubt_zeros(-surplus)
        guessed, self.doubted = self.doubted, self.tree.block_set()
        for low, high in zip(guessed.starts, guessed.ends):
            for start, end, is_sound in self.sound.split(low, high):
                self.doubted.add(start, start if is_sound else end)
        for known in (self.unreadable, self.refuted):
            for start, end in zip(known.starts, known.ends):
                self.doubted.add(start, end)
        self.is_ruined = bool(self.doubted.starts) or (
            self.is_counted and not agrees and surplus > _FEW_BLOCKS
        )
        self.is_proven = self.is_ruined and self.is_counted and owned == count - self.stated_free
        if self.is_proven or not (self.leaked or self.is_ruined):
            return
        self._find_lost(owners, progress)
        if self.is_ruined:
            unowned = sum([end - start for start, end, owned in owners.stretches() if not owned])
            self.is_proven = (
                self.is_counted and unowned == self.stated_free and self.search.complete
            )
            if not self.is_proven:
                find_room(self, owners)

    def _count(self, owners: "Owners", progress: "Callable[[int], object]") -> int:
        """Returns how many blocks are owned."""
        allocator = self.allocator
        owned = self.free = self.unmarked = self.leaked = leaks = leaked_here = 0
        for low, high, is_owned in owners.stretches():
            owned += high - low if is_owned else 0
            while low < high:
                first, end = low & -1 << allocator.chunk_shift, allocator.chunk_end(low)
                stop = min(end, high)
                if low == first:
                    leaks = leaked_here = 0
                    if not attempt(self.volume, self.volume.cache.read, allocator.sector(low)):
                        self.unreadable.add(first, end)
                    progress(low)
                used = 0
                for start, finish in self.marked(low, stop):
                    used += finish - start
                    leaks += not is_owned
                self.free += stop - low - used
                if is_owned and used < stop - low:
                    self.unmarked += stop - low - used
                    self.doubted.add(first, end)
                elif not is_owned:
                    self.leaked += used
                    leaked_here += used
                if stop == end and leaked_here:
                    is_full = not any(self.marked(first, end, 0))
                    if is_full or leaks > (end - first) >> _NOISE_SHIFT:
                        self.doubted.add(first, end)
                low = stop
        return owned

    def _padding(self) -> "Iterator[int]":
        """The sectors at the end of the last band's bitmap, which map nothing."""
        allocator = self.allocator
        for chunk in range(allocator.chunks, stored_chunks(allocator)):
            yield allocator.sector(chunk << allocator.chunk_shift)

    def _doubt_zeros(self, missing: int) -> None:
        """Zeros look like free space. They are doubted in a flash page with other damage."""
        allocator, disk = self.allocator, self.volume.disk
        per_page = PAGE_BYTES // disk.sector_size
        pages = set()
        for block, end in zip(self.doubted.starts, self.doubted.ends):
            while block < end:
                pages.add((disk.first + allocator.sector(block)) // per_page)
                block = allocator.chunk_end(block)
        if not self.tree.root():
            pages.add((disk.first + self.volume.blocks.sector(self.volume.root)) // per_page)
        for start, end in self._zero_chunks():
            if (disk.first + allocator.sector(start)) // per_page in pages:
                self.doubted.add(start, end)
        # If those cannot hold all that is missing, the damage is wider than a page.
        missing -= sum(self.doubted.ends) - sum(self.doubted.starts)
        for start, end in self._zero_chunks() if missing > 0 else ():
            if missing > 0 or start <= self.cursor:
                missing -= 0 if self.doubted.touches(start, end) else end - start
                self.doubted.add(start, end)

    def _zero_chunks(self) -> "Iterator[tuple[int, int]]":
        for block, last, is_bare in self.bare.split(0, self.volume.blocks.count):
            while block < last and not is_bare:
                end = self.allocator.chunk_end(block)
                if not any(self.marked(block, end)):
                    yield block, end
                block = end

    def _perhaps_used(self, low: int, high: int) -> "Iterator[tuple[int, int]]":
        """Of blocks with no owner."""
        for first, last, is_bare in self.bare.split(low, high):
            if not (is_bare and self.is_ruined):
                for start, end, is_doubted in self.doubted.split(first, last):
                    yield from [(start, end)] if is_doubted else self.marked(start, end)

    def _find_lost(self, owners: "Owners", progress: "Callable[[int], object]") -> None:
        search = self.search
        search.complete = True
        earlier, search.found = search.found, []
        for claims in owners.windows():
            inside = [number for number in earlier if claims.low <= number < claims.high]
            search.found += [number for number in inside if not claims.touches(number, number + 1)]
        for low, high, owned in owners.stretches():
            for start, end in () if owned else self._perhaps_used(low, high):
                search.look(start, end)
                progress(end)
        owners.admit(search.found)
        search.found = list(owners.lost)

    def _held_in(self, low: int, high: int) -> "Iterator[tuple[int, int]]":
        if self.is_proven:
            return
        for first, last in _joined(self._perhaps_used(low, high)):
            for head, tail, is_spare in self.spare.split(first, last):
                if is_spare:
                    continue
                if not self.search.complete:  # Even a blank block may be a lost file's.
                    yield head, tail
                    continue
                for start, end, is_spent in self.tree.spent.split(head, tail):
                    if not is_spent:
                        yield from with_data(self.volume, start, end)

    def held(self, owners: "Owners") -> "Iterator[tuple[int, int]]":
        """Yield the runs that have no owner, but may hold somebody's data."""
        for low, high, owned in owners.stretches():
            if not owned:
                yield from self._held_in(low, high)

    def report(self, owners: "Owners") -> None:
        note, volume, allocator = self.tree.report.note, self.volume, self.allocator
        for start in self.unreadable.starts:
            note("unreadable bitmap", start, b"", "the bitmap cannot be read from here")
        for low, high, owned in owners.stretches() if self.unmarked or self.leaked else ():
            first = count = 0
            for start, end in self.marked(low, high, int(not owned)):
                first = first if count else start
                count += end - start
            if count and owned:
                note("unmarked", first, b"", "%d blocks in use are marked free" % count)
            elif count:
                note("leak", first, b"", "%d blocks belong to nothing" % count)
        if self.unreadable.starts:
            return
        seen = self.tree.report.seen if not (self.unmarked or self.leaked) else -1
        for sector in self._padding():
            if not attempt(volume, volume.cache.read, sector):
                note(
                    "unreadable bitmap", volume.blocks.count, b"", "the bitmap's end cannot be read"
                )
                return
        if self.stated_free != self.free:
            message = "the free count is %d, and the bitmap's %d" % (self.stated_free, self.free)
            note("free count", volume.superblock.primary, b"", message)
        if not (allocator.changed or self.sum_is_right):
            note("bitmap", allocator.bitmap, b"", "the bitmap's checksum is wrong")
        if seen == self.tree.report.seen and (self.refuted.starts or self.miscounted):
            note("summary", allocator.journal_start, b"", "the summary does not match the bitmap")

    def _check_sum(self) -> bool:
        volume, allocator = self.volume, self.allocator
        if allocator.changed:
            return False  # It is out of date, as it is while a volume is mounted.
        allocator.summed, allocator.bare_from = 0, NOTHING_BARE
        return attempt(volume, bitmap_checksum, allocator) == volume.superblock.bitmap_sum

    def settle(self, owners: "Owners") -> None:
        """Make the bitmap show what is owned or held, after which a free block is surely free.

        The stated count stays in the commits until then, so a cut leaves the doubt standing.
        """
        volume, allocator = self.volume, self.allocator
        for block, end in zip(self.unreadable.starts, self.unreadable.ends):
            while block < end:
                make_readable(volume, allocator.sector(block))
                block = allocator.chunk_end(block)
        for sector in self._padding():
            make_readable(volume, sector)
        self.unreadable = self.tree.block_set()
        free = 0
        for low, high, owned in owners.stretches():
            for start, end in [(low, high)] if owned else self._held_in(low, high):
                free += self._set(low, start, 0)
                self._set(start, end, 1)
                low = end
            free += self._set(low, high, 0)
        self.doubted, self.spare, self.bare = [self.tree.block_set() for _ in range(3)]
        self.sound, self.refuted = self.tree.block_set(), self.tree.block_set()
        self.miscounted = False
        self.is_ruined = self.is_proven = self.may_doubt = self.is_counted = False
        allocator.free, allocator.bare_from = free, NOTHING_BARE
        allocator.summed, allocator.changed = 0, True
        allocator.note()
        for _ in range(2):  # What was freed must be free in both commits.
            volume.cache.changed = True
            volume.cache.drain()

    def _set(self, low: int, high: int, used: int) -> int:
        for start, end in runs(self.allocator, low, high, 1 - used):
            self.volume.cache.begin(1)
            self.allocator.flip(start, end - start, 0)
        return high - low


def _joined(ranges: "Iterator[tuple[int, int]]") -> "Iterator[tuple[int, int]]":
    first = last = 0
    for start, end in ranges:
        if start != last:
            if last:
                yield first, last
            first = start
        last = end
    if last:
        yield first, last
