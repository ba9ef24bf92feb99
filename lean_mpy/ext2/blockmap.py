"""Twelve direct pointers, then trees of one, two and three levels of indirect blocks."""

from struct import unpack

from ..platform.runtime import const
from ..volume.node import Node

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..storage.unjournaled import UnjournaledBlocks
    from .volume import Ext2Volume

POINTERS = const(40)  # In the inode.
POINTER_BYTES = const(60)
DIRECT = const(12)
_LONGEST_RUN = const(128)


class BlockMap(Node):
    volume: "Ext2Volume"
    blocks: "UnjournaledBlocks"
    home: int
    at: int
    sectors: int  # Of 512 bytes, indirect blocks included.

    def _route(self, index: int) -> "list[int]":
        """The offset of the pointer to follow in the inode, then in each indirect block."""
        if index < DIRECT:
            return [self.at + POINTERS + 4 * index]
        index -= DIRECT
        bits = self.blocks.shift - 2
        level = 1
        while index >> bits * level:
            index -= 1 << bits * level
            level += 1
        route = [4 * (index >> bits * n & (1 << bits) - 1) for n in range(level - 1, -1, -1)]
        return [self.at + POINTERS + 4 * (DIRECT + level - 1)] + route

    def _pointer(self, block: int, offset: int) -> int:
        target = self.blocks.get(block, offset)
        if target and self.volume.groups.owns(target):
            raise self.blocks.damage("block pointer", block)
        return target

    def locate(self, index: int) -> None:
        """A hole is a run that starts at block 0."""
        self.run_count = 0
        route = self._route(index)
        holder = block = self.home
        for offset in route:
            holder, block = block, block and self._pointer(block, offset)
        end = self.blocks.size if len(route) > 1 else self.at + POINTERS + 4 * DIRECT
        limit = min((end - route[-1]) >> 2, _LONGEST_RUN)
        count = 1
        while (
            block
            and count < limit
            and self.blocks.get(holder, route[-1] + 4 * count) == block + count
        ):
            count += 1
        if count > 1 and self.volume.groups.owns(block + count - 1):
            count = 1
        self.run_index, self.run_start, self.run_count = index, block, count

    def provide(self, index: int, zeroed: bool, content: bytes = b"") -> None:
        """Allocate block `index`, with `content` at its start, unless it is there already."""
        blocks = self.blocks
        route = self._route(index)
        block = self.home
        for depth, offset in enumerate(route):
            holder, block = block, self._pointer(block, offset)
            if not block:
                block = self.volume.groups.data.take()
                if zeroed or depth < len(route) - 1:
                    blocks.start(block)
                if depth == len(route) - 1:
                    blocks.store(block, 0, content, True)
                blocks.set_field("<I", holder, offset, block)
                self.sectors += blocks.size >> 9
                self.run_count = 0

    def cut_map(self, keep: int) -> None:
        """Free every block from index `keep` on: first its pointer, then its bit."""
        self.run_count = 0
        if keep << self.blocks.shift >= self.volume.max_size:
            return
        route = self._route(keep)
        block = self.home
        for depth, offset in enumerate(route):
            start = offset + 4 * any(route[depth + 1 :])  # A tree that is partly kept stays.
            end = self.blocks.size if depth else self.at + POINTERS + POINTER_BYTES
            doomed = self.blocks.fetch(block, start, end - start)
            if any(doomed):
                self.blocks.store(block, start, bytes(len(doomed)))
                self.blocks.cache.commit()
                for i, root in enumerate(unpack("<%dI" % (len(doomed) >> 2), doomed)):
                    slot = (start - self.at - POINTERS >> 2) + i
                    self._free_tree(
                        root, len(route) - 1 - depth if depth else max(slot + 1 - DIRECT, 0)
                    )
            block = self._pointer(block, offset)
            if not block:
                return

    def _free_tree(self, root: int, levels: int) -> None:
        """Each block is freed before those it lists, so a loop ends at once as a double free."""
        path = []  # Each indirect block on the way, and the offset of its next pointer.
        block = root
        while True:
            if block:
                self.volume.groups.data.release(block)
                self.sectors = max(self.sectors - (self.blocks.size >> 9), 0)
                if len(path) < levels:
                    path.append([block, 0])
            while path and path[-1][1] == self.blocks.size:
                path.pop()
            if not path:
                return
            block = self.blocks.get(*path[-1])
            path[-1][1] += 4
