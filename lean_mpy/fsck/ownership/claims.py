"""Who owns which blocks, as sorted runs, for as much of the volume as fits in memory."""

from ...platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator


class Claims:
    """Covers blocks from `low` to `high`. When the table is full, `high` comes down.

    Runs merge where they touch, unless they carry the number of a file with several links:
    such a file claims its blocks once for each, and its first run counts them.
    """

    def __init__(self, low: int, high: int, capacity: int) -> None:
        self.low = low
        self.high = high
        self.capacity = capacity
        self.starts: list[int] = []
        self.ends: list[int] = []
        self.tags: list[int] = []
        self.links: dict[int, float] = {}

    def count_link(self, number: int, share: float) -> None:
        if self.low <= number < self.high:
            self.links[number] = self.links.get(number, 0) + share

    def add(self, start: int, end: int, tag: int = 0) -> int:
        """Return a block of these that is owned already, or -1."""
        clash = -1
        start = max(start, self.low)
        while start < min(end, self.high):
            i = self._after(start)
            if i < len(self.starts) and self.starts[i] <= start:
                if clash < 0 and not (tag and self.tags[i] == tag):
                    clash = start
                start = self.ends[i]
            else:
                stop = min(end, self.starts[i] if i < len(self.starts) else self.high)
                self._insert(i, start, stop, tag)
                start = stop
        return clash

    def split(self, start: int, end: int) -> "Iterator[tuple[int, int, bool]]":
        """Cut a range into stretches, and say of each whether it is claimed."""
        while start < end:
            i = self._after(start)
            claimed = i < len(self.starts) and self.starts[i] <= start
            stop = end
            if i < len(self.starts):
                stop = min(end, self.ends[i] if claimed else self.starts[i])
            yield start, stop, claimed
            start = stop

    def touches(self, start: int, end: int) -> bool:
        i = self._after(start)
        return i < len(self.starts) and self.starts[i] < end

    def _after(self, block: int) -> int:
        """The first run that ends after `block`."""
        low, high = 0, len(self.ends)
        while low < high:
            middle = (low + high) >> 1
            if self.ends[middle] <= block:
                low = middle + 1
            else:
                high = middle
        return low

    def _insert(self, i: int, start: int, end: int, tag: int) -> None:
        if not tag and i < len(self.starts) and self.starts[i] == end and not self.tags[i]:
            end = self.ends[i]
            self._remove(i)
        if not tag and i and self.ends[i - 1] == start and not self.tags[i - 1]:
            self.ends[i - 1] = end
            return
        self.starts.insert(i, start)
        self.ends.insert(i, end)
        self.tags.insert(i, tag)
        if len(self.starts) > self.capacity:
            self.high = self.starts[-1]
            self.links.pop(self.high, None)
            self._remove(-1)

    def _remove(self, i: int) -> None:
        for column in (self.starts, self.ends, self.tags):
            del column[i]
