"""A file or directory block, and a file's tree of extenders."""

from struct import pack

from ..errors import ENOSPC, error
from ..layout.inode import DIRECTORY, FILE
from ..platform.runtime import const
from ..volume.node import Node
from .layout import (
    CREATED,
    MODIFIED,
    TEXT_NAME,
    TIME_SIZE,
    TYPE_DIRECTORY,
    TYPE_EXTENDER,
    TYPE_FILE,
    decode_time,
    encode_time,
)

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .layout import LanyBlocks
    from .volume import LanyVolume

CONTENT = const(24)  # A directory's subtree, or a file's top extender.
_SIZE = const(32)
_LEVEL = const(4)
_SLOTS = const(5)
_LONGEST_RUN = const(64)

READ_ONLY = const(1)
ARCHIVE = const(8)


class LanyNode(Node):
    volume: "LanyVolume"
    blocks: "LanyBlocks"

    def __init__(self, volume: "LanyVolume", number: int) -> None:
        super().__init__(volume, number)
        blocks = self.blocks
        self.kind = {TYPE_FILE: FILE, TYPE_DIRECTORY: DIRECTORY}.get(blocks.type_of(number), 0)
        self.size = blocks.get64(number, _SIZE) if self.kind == FILE else 0
        if not self.kind or self.size > blocks.count << blocks.shift:
            raise blocks.damage("file", number)
        self.fan = (blocks.size - _SLOTS) // blocks.width
        self.block_count = -(-self.size >> blocks.shift)

    def attributes(self) -> int:
        return self.blocks.field("<H", self.number, self.volume.name_at - 2)

    def set_attributes(self, bits: int) -> None:
        self.blocks.edit(self.number, self.volume.name_at - 2, pack("<H", bits))

    def identity(self) -> bytes:
        return self.blocks.fetch(self.number, CREATED, TIME_SIZE)

    def stat(self) -> "tuple[int, int, int, int, int, int, int]":
        raw = self.blocks.fetch(self.number, MODIFIED, TIME_SIZE)
        time = decode_time(raw, self.volume.name_at == TEXT_NAME)
        mode = 0o644 if self.kind == FILE else 0o755
        return mode & ~0o222 if self.attributes() & READ_ONLY else mode, 1, 0, 0, time, time, time

    def save(self) -> None:
        if self.kind == FILE:
            self.blocks.edit(self.number, _SIZE, pack("<Q", self.size))
            self.set_attributes(self.attributes() | ARCHIVE)
        self.blocks.edit(self.number, MODIFIED, encode_time(self.volume.clock.now()))
        self.dirty = False

    def _level(self, extender: int, expected: int = -1) -> int:
        blocks = self.blocks
        level = blocks.field("B", extender, _LEVEL)
        if blocks.type_of(extender) != TYPE_EXTENDER or expected not in (-1, level):
            raise blocks.damage("extender", extender)
        if self.fan**level > blocks.count * self.fan:
            raise blocks.damage("extender", extender)
        return level

    def _offset(self, index: int, level: int) -> int:
        return _SLOTS + index // self.fan**level % self.fan * self.blocks.width

    def locate(self, index: int) -> None:
        blocks = self.blocks
        self.run_count = holder = offset = 0
        block = blocks.address(self.number, CONTENT)
        top = self._level(block)
        for level in range(top, -1, -1):
            self._level(block, level)
            holder, offset = block, self._offset(index, level)
            block = blocks.address(holder, offset, blocks.width)
        if not block or index >= self.fan ** (top + 1):
            raise blocks.damage("extender", holder)
        count = 1
        while count < min(self.fan - index % self.fan, _LONGEST_RUN, self.block_count - index):
            if blocks.address(holder, offset + count * blocks.width, blocks.width) != block + count:
                break
            count += 1
        self.run_index, self.run_start, self.run_count = index, block, count

    def _new_extender(self, level: int) -> int:
        block = self.volume.chain.take()
        self.blocks.make(block, TYPE_EXTENDER)
        self.blocks.edit(block, _LEVEL, bytes((level,)), True)
        return block

    def _add_block(self, index: int) -> None:
        """Extenders and blocks that were left beyond the end are used again."""
        blocks = self.blocks
        block = blocks.address(self.number, CONTENT)
        if not block or index >= self.fan ** (self._level(block) + 1):
            below, block = block, self._new_extender(self._level(block) + 1 if block else 0)
            blocks.link(block, _SLOTS, below, blocks.width, True)
            blocks.link(self.number, CONTENT, block)
        for level in range(self._level(block), -1, -1):
            self._level(block, level)
            holder, offset = block, self._offset(index, level)
            block = blocks.address(holder, offset, blocks.width)
            if not block:
                block = self._new_extender(level - 1) if level else self.volume.chain.take()
                blocks.link(holder, offset, block, blocks.width)

    def reserve(self, size: int, keep: bool = False) -> None:
        if keep:
            super().reserve(size)
        before = self.block_count
        needed = -(-size >> self.blocks.shift)
        if needed > self.blocks.count:
            raise error(ENOSPC)
        try:
            while self.block_count < needed:
                self._add_block(self.block_count)
                self.block_count += 1
        except OSError as fault:
            if fault.errno == ENOSPC and not self.blocks.cache.disk.failed:
                self.cut(before)
            raise

    def shrink(self, size: int) -> None:
        self.size = size
        self.save()
        self.blocks.cache.commit()
        self.cut(-(-size >> self.blocks.shift))
        self.blocks.cache.commit()

    def cut(self, keep: int) -> None:
        """Release the blocks from index `keep` on, a lowest extender at a time, from the last."""
        blocks = self.blocks
        width = blocks.width
        self.block_count = keep
        self.run_count = self.ahead = 0
        while block := blocks.address(self.number, CONTENT):
            holder, offset, first = self.number, CONTENT, 0
            level = self._level(block)
            while True:
                slots = blocks.fetch(block, _SLOTS, self.fan * width)
                used = -(-len(slots.rstrip(b"\0")) // width)
                if not level or not used:
                    break
                first += (used - 1) * self.fan**level
                holder, offset = block, _SLOTS + (used - 1) * width
                block = blocks.address(holder, offset, width)
                level = self._level(block, level - 1)
            start = max(keep - first, 0) if used else 0
            doomed = [
                blocks.address(block, _SLOTS + i * width, width)
                for i in range(min(start, used), used)
            ]
            if not start:
                blocks.link(holder, offset, 0, width)
                doomed.append(block)
            elif doomed:
                blocks.edit(block, _SLOTS + start * width, bytes(len(doomed) * width))
            blocks.cache.commit()
            for address in filter(None, doomed):
                self.volume.chain.release(address)
            if start:
                return
