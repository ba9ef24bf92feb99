"""A directory's binary tree. Sorted names make it a list, so nothing here recurses.

Every descent narrows the range of names that it may meet, so it cannot loop.
"""

from ..platform.runtime import const
from .layout import TYPE_DIRECTORY, TYPE_FILE
from .node import CONTENT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .volume import LanyVolume

    # A block, its name, and the name that all in its subtree come before.
    Step = tuple[int, bytes, bytes | None]

LEFT = const(8)
RIGHT = const(16)
_TRAIL = const(32)  # How many of the names ahead a listing remembers.


class Tree:
    def __init__(self, volume: "LanyVolume", block: int) -> None:
        self.volume = volume
        self.blocks = volume.blocks
        self.block = block
        # The text puts lesser names on the left, the author's driver on the right.
        top = self.blocks.address(block, CONTENT)
        for side in (LEFT, RIGHT) if top else ():
            if child := self.blocks.address(top, side):
                lesser = self._name(child) < self._name(top)
                volume.lesser = side if lesser else LEFT + RIGHT - side
                break
        self.lesser = volume.lesser
        self.greater = LEFT + RIGHT - volume.lesser

    def _name(self, block: int, low: bytes = b"", high: "bytes | None" = None) -> bytes:
        name = self.blocks.text(block, self.volume.name_at)
        if self.blocks.type_of(block) not in (TYPE_FILE, TYPE_DIRECTORY):
            raise self.blocks.damage("directory", self.block)
        if name <= low or (high is not None and name >= high):
            raise self.blocks.damage("directory", self.block)
        return name

    def find(self, name: bytes, holder: int = 0, offset: int = CONTENT) -> "tuple[int, int, int]":
        """Return the block and offset of the link where `name` belongs, and what it holds."""
        holder = holder or self.block
        low, high = b"", None
        while block := self.blocks.address(holder, offset):
            found = self._name(block, low, high)
            if found == name:
                break
            holder = block
            offset, low, high = (
                (self.lesser, low, found) if name < found else (self.greater, found, high)
            )
        return holder, offset, block

    def insert(self, name: bytes, block: int) -> None:
        holder, offset, _ = self.find(name)
        self.blocks.cache.commit()
        self.blocks.link(holder, offset, block)
        self.volume.layout += 1

    def remove(self, name: bytes) -> None:
        """The lesser subtree goes under the least name of the greater, which takes the place."""
        blocks = self.blocks
        holder, offset, block = self.find(name)
        lesser, greater = blocks.address(block, self.lesser), blocks.address(block, self.greater)
        if lesser and greater:
            leaf, side, _ = self.find(name, block, self.greater)
            blocks.link(leaf, side, lesser)
        blocks.link(holder, offset, greater or lesser)
        blocks.cache.commit()
        self.volume.layout += 1

    def following(self, last: "Step | None", trail: "list[Step]") -> "Step | None":
        """Return the name after `last`. `trail` keeps those passed on the way down, to resume."""
        after = last[1] if last else b""
        block, low, high = self.blocks.address(self.block, CONTENT), b"", None
        if last and last[0] and (trail or last[2] is None):
            block, low, high = self.blocks.address(last[0], self.greater), after, last[2]
        while block:
            name = self._name(block, low, high)
            if name > after:
                trail.append((block, name, high))
                del trail[:-_TRAIL]
                block, high = self.blocks.address(block, self.lesser), name
            else:
                block, low = self.blocks.address(block, self.greater), name
        return trail.pop() if trail else None
