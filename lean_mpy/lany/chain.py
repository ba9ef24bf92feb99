"""The chain of free blocks: taken from its head, released to its tail."""

from ..errors import ENOSPC, error
from ..platform.runtime import const
from .layout import FREE_COUNT, FREE_HEAD, FREE_TAIL, TYPE_CHAIN, TYPE_EXTENDER, LanyBlocks

NEXT = const(8)
SLOTS = const(16)


class FreeChain:
    """Blocks leave it on the card before they are used, and join it only when nothing uses them."""

    def __init__(self, blocks: LanyBlocks, root: int) -> None:
        self.blocks = blocks
        self.root = root
        self.head = blocks.address(0, FREE_HEAD)
        self.tail = blocks.address(0, FREE_TAIL)
        self.count = blocks.address(0, FREE_COUNT)
        self.end = blocks.size - blocks.width + 1
        self.next_used = self.next_null = SLOTS  # No slot before these, in the head and the tail.
        self.kind = 0  # Of its blocks; found when first needed, so that reading needs no chain.

    def _kind(self) -> int:
        """The author's formatter gives chain blocks an extender's type."""
        if not self.kind:
            by_mkfs = self.head and self.blocks.type_of(self.head) == TYPE_EXTENDER
            self.kind = TYPE_EXTENDER if by_mkfs else TYPE_CHAIN
        return self.kind

    def _checked(self, block: int) -> int:
        if not block or self.blocks.type_of(block) not in (TYPE_CHAIN, TYPE_EXTENDER):
            raise self.blocks.damage("free chain", block)
        return block

    def take(self) -> int:
        blocks = self.blocks
        if not self.head:
            raise error(ENOSPC)
        head = self._checked(self.head)
        self._kind()  # Before the head can be used up.
        block = 0
        while not block and self.next_used < self.end:
            block = blocks.address(head, self.next_used, blocks.width)
            if block:
                blocks.link(head, self.next_used, 0, blocks.width, True)
            self.next_used += blocks.width
        if head == self.tail:
            self.next_null = SLOTS
        if not block:
            block, self.head, self.next_used = head, blocks.address(head, NEXT), SLOTS
            self.tail = self.head and self.tail
        if block == self.root or block == self.head:
            raise blocks.damage("free chain", head)
        self.count = max(self.count - 1, 0) if self.head else 0
        self._save()
        if block == head:
            blocks.cache.commit()  # Before it is overwritten, the superblock must let go of it.
        return block

    def release(self, block: int) -> None:
        blocks = self.blocks
        if block in (0, self.root, self.head, self.tail):
            raise blocks.damage("address", block)
        self.count = min(self.count + 1, blocks.count - 1)
        tail = self.head and self._checked(self.tail)
        while (
            tail
            and self.next_null < self.end
            and blocks.address(tail, self.next_null, blocks.width)
        ):
            self.next_null += blocks.width
        if tail and self.next_null < self.end:
            blocks.link(tail, self.next_null, block, blocks.width)
            if tail == self.head:
                self.next_used = min(self.next_used, self.next_null)
        else:
            blocks.make(block, self._kind())
            blocks.cache.commit()
            if tail:
                blocks.link(tail, NEXT, block)
            self.head, self.tail, self.next_null = self.head or block, block, SLOTS
        self._save()

    def _save(self) -> None:
        for offset, value in (
            (FREE_HEAD, self.head),
            (FREE_TAIL, self.tail),
            (FREE_COUNT, self.count),
        ):
            self.blocks.link(0, offset, value, 8, True)
