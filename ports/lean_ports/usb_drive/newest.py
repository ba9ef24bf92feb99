"""Choosing the newest files, when the folder has more than the drive can show."""

import heapq
import os
import time

from ..runtime import const
from .source import IS_FOLDER, MODIFIED, is_file, next_item
from .waiting import patiently

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .waiting import Steps

_CLOCK_SLACK = const(2)
_LONG_AGO = const(0x1FFFFFFF)  # 17 years. Twice as much is still a small integer.
_FUTURE_STEP = const(4)  # Seconds, so that 68 years of them rank apart.


def _for_each_file(folder: bytes, note: "Callable[[int], None]") -> "Steps[None]":
    """Give `note` each one's time. What cannot be read is left for the survey to own up to."""
    listings = [(folder.rstrip(b"/"), (yield from patiently(os.ilistdir, folder)))]
    while listings:
        folder, listing = listings[-1]
        item = None
        try:
            item = yield from patiently(next_item, listing)
            if item:
                path = folder + b"/" + item[0]
                if item[1] == IS_FOLDER:
                    listings.append((path, (yield from patiently(os.ilistdir, path))))
                elif is_file(found := (yield from patiently(os.stat, path))):
                    note(found[MODIFIED])
        except OSError:
            pass
        if not item:
            listings.pop()


class Newest:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._began = int(time.time())
        self._ranks: list[int] = []
        self._best_left_out = -2 * _LONG_AGO - 1
        self._ties_left_out = 0
        self._files = self._ties = self._newer = 0  # In the folder that is being weighed.

    def _rank(self, seconds: int) -> int:
        """A file from the future was written before the clock restarted, so it is an old one."""
        if seconds > time.time() + _CLOCK_SLACK:
            return min((seconds - self._began) // _FUTURE_STEP, _LONG_AGO - 1) - 2 * _LONG_AGO
        return max(seconds - self._began, -_LONG_AGO)

    def learn(self, folder: bytes) -> "Steps[None]":
        yield from _for_each_file(folder, self._keep_if_new)
        self._ranks = []

    def _keep_if_new(self, seconds: int) -> None:
        heapq.heappush(self._ranks, self._rank(seconds))
        if len(self._ranks) > self._limit:
            rank = heapq.heappop(self._ranks)
            if rank > self._best_left_out:
                self._best_left_out, self._ties_left_out = rank, 0
            self._ties_left_out += rank == self._best_left_out

    def wants(self, seconds: int) -> bool:
        """Ask once for each file. Of those that are equally new, the first are left out."""
        rank = self._rank(seconds)
        if rank == self._best_left_out:
            self._ties_left_out -= 1
            return self._ties_left_out < 0
        return rank > self._best_left_out

    def leave_out(self, folder: bytes) -> "Steps[int]":
        """How many files or folders are left out with it, or 0 if it holds a file to show."""
        self._files = self._ties = self._newer = 0
        yield from _for_each_file(folder, self._weigh)
        if self._newer or self._ties > max(self._ties_left_out, 0):
            return 0
        self._ties_left_out -= self._ties
        return self._files or 1

    def _weigh(self, seconds: int) -> None:
        rank = self._rank(seconds)
        self._files += 1
        self._ties += rank == self._best_left_out
        self._newer += rank > self._best_left_out
