"""The longest stretches of the bitmap that are known without reading it.

Each commit records them. They spare `umount` from reading a large bitmap for its checksum, and
tell the allocator which blocks are free even if the card has ruined a page of the bitmap.
"""

from struct import pack_into, unpack_from

from ...platform.runtime import const

MIXED = const(0)  # Or not known.
BARE = const(1)  # As mkfs made it: only the format's own blocks are in use.
FULL = const(2)

_STRETCHES = const(11)
_ENTRY = const("<II")  # First chunk; and four times the count of chunks, plus the kind.
_ENTRY_SIZE = const(8)


class Outline:
    """Counted in chunks. It is kept at `at` in a commit's header, and allocates nothing."""

    def __init__(self, header: memoryview, at: int) -> None:
        self.header = header
        self.at = at
        self.starts = [0] * _STRETCHES
        self.counts = [0] * _STRETCHES
        self.kinds = [MIXED] * _STRETCHES
        self.mixed = -1  # A chunk that is known to lie in none of them.

    def restore(self) -> None:
        for i in range(_STRETCHES):
            self.starts[i], rest = unpack_from(_ENTRY, self.header, self.at + i * _ENTRY_SIZE)
            self.counts[i], self.kinds[i] = divmod(rest, 4)

    def clear(self) -> None:
        for i in range(_STRETCHES):
            self._put(i, 0, 0, MIXED)

    def stretches(self) -> "list[tuple[int, int, int]]":
        """The start, end and kind of each, in order."""
        found = zip(self.starts, self.counts, self.kinds)
        return sorted([(start, start + count, kind) for start, count, kind in found if count])

    def kind(self, chunk: int) -> int:
        for i in range(0 if chunk == self.mixed else _STRETCHES):
            if 0 <= chunk - self.starts[i] < self.counts[i]:
                return self.kinds[i]
        return MIXED

    def note(self, chunk: int, kind: int) -> None:
        """Say what one chunk has become."""
        if kind == MIXED and chunk == self.mixed:
            return
        for i in range(_STRETCHES):
            start, end, was = self.starts[i], self.starts[i] + self.counts[i], self.kinds[i]
            if start <= chunk < end:
                if was == kind:
                    return
                self._put(i, start, chunk, was)
                self.add(chunk + 1, end, was)
                break
        self.add(chunk, chunk + 1, kind)
        if kind == MIXED:
            self.mixed = chunk

    def add(self, start: int, end: int, kind: int) -> None:
        """Add a stretch that overlaps no other. It joins its like, or replaces the shortest."""
        if kind != MIXED and start < end:
            self.mixed = -1
            for i in range(_STRETCHES):
                other = self.starts[i]
                if self.kinds[i] == kind and (other == end or other + self.counts[i] == start):
                    start, end = min(start, other), max(end, other + self.counts[i])
                    self._put(i, 0, 0, MIXED)
            self._put(self.counts.index(min(self.counts)), start, end, kind)

    def _put(self, i: int, start: int, end: int, kind: int) -> None:
        self.starts[i], self.counts[i], self.kinds[i] = start, end - start, kind
        pack_into(_ENTRY, self.header, self.at + i * _ENTRY_SIZE, start, 4 * (end - start) + kind)
