"""Blocks for formats with no journal, whose safety lies in the order of writes.

A commit writes loose sectors, syncs, then writes pinned ones. So what must reach the card before
anything points to it is changed `early`; anything stricter takes a commit in between.
"""

from struct import calcsize, pack, unpack

from .blocks import Blocks


class UnjournaledBlocks(Blocks):
    def store(self, block: int, offset: int, data: bytes, early: bool = False) -> None:
        done = 0
        while done < len(data):
            self.cache.begin(1)
            sector = self.sector(block, offset + done)
            piece = data[done : done + self.sector_size - self.at]
            self.cache.change(sector)[self.at : self.at + len(piece)] = piece
            if early:
                self.cache.loosen(sector)
            done += len(piece)

    def field(self, layout: str, block: int, offset: int) -> int:
        return unpack(layout, self.fetch(block, offset, calcsize(layout)))[0]

    def set_field(
        self, layout: str, block: int, offset: int, value: int, early: bool = False
    ) -> None:
        self.store(block, offset, pack(layout, value), early)

    def start(self, block: int) -> None:
        """Zero a newly allocated block, ahead of whatever will point to it."""
        self.cache.begin(1)
        self.clear(block)
        self.cache.loosen(self.sector(block, 0))
