"""Extended extents, each of which carries a checksum of all its blocks.

The sum covers bytes beyond the end of the file, so new blocks are zeroed, and every write goes
through the journal together with its sum. Extents are kept short, which bounds the cost of both.
"""

from struct import pack_into, unpack

from ...layout.inode import INODE_SIZE, TABLE_EXTENTS
from ...platform.kernels import copy
from ...platform.runtime import const
from ...storage.cache import FRESH
from ...storage.device import READ_TRIES
from .inode import Inode

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...platform.protocols import Bytes
    from ..seals import SealedBlocks
    from ..volume import LeanVolume

SUMS = 2  # The third column of an extent table.
_EXTENT_BYTES = 65536
_UNSUMMED_BYTES = 64 << 20  # The authors' editor stores 0 for an extent longer than this.
_ZERO_RUN = 256  # A multiple of this many zeros leaves a sum as it is.


def install(volume: "LeanVolume") -> None:
    volume.summed = True
    volume.inode_class = SummedInode
    volume.balance_journal = balance_journal
    volume.inode_slots = 6
    volume.table_slots = (volume.blocks.size - TABLE_EXTENTS) // 16
    volume.extent_limit = _EXTENT_BYTES >> volume.blocks.shift


def extent_sum(blocks: "SealedBlocks", start: int, count: int, first: bool) -> int:
    total = bytearray(4)
    blocks.add_to_sum(total, start, INODE_SIZE if first else 0, count << blocks.shift)
    return unpack("<I", total)[0]


def sum_matches(blocks: "SealedBlocks", start: int, count: int, first: bool, stored: int) -> bool:
    if not stored and count << blocks.shift > _UNSUMMED_BYTES:
        return True
    return extent_sum(blocks, start, count, first) == stored


def balance_journal(volume: "LeanVolume") -> None:
    """Set the journal's last word so that the checksum in its inode, 0, is right.

    Rewriting that inode instead would risk the one sector that recovery cannot do without.
    """
    blocks = volume.blocks
    journal, summary = volume.journal, volume.allocator.summary
    start, end = volume.allocator.journal_start, volume.allocator.journal_end
    kept = journal.first + (journal.sequence & 1) * journal.stride
    volume.cache.journal = None
    for sector in range(journal.first, blocks.sector(end, 0)):
        if 0 <= sector - summary.first < summary.sectors(summary.shift):
            summary.read(sector - summary.first)  # So that it can be read.
        elif sector != kept:
            volume.cache.change(sector, FRESH)
    blocks.put("<I", end - 1, blocks.size - 4, 0)
    balance = -extent_sum(blocks, start, end - start, True) & 0xFFFFFFFF
    blocks.put("<I", end - 1, blocks.size - 4, balance)
    volume.cache.drain()


class SummedInode(Inode):
    is_unsummed = False  # The located extent has changed, and its sum has not yet.

    def read_map(self) -> None:
        super().read_map()
        self.prefix = bytearray(4)
        self.is_unsummed = False
        self._forget()

    def mend(self) -> None:
        if self.is_unsummed:
            self._put_sum(
                extent_sum(self.blocks, self.run_start, self.run_count, not self.run_index)
            )
            self.is_unsummed = False
        self._forget()

    def _forget(self) -> None:
        self.verified = 0  # The start of the extent last found right.
        self.prefix_end = 0  # How many of its bytes `prefix` sums.
        self.zeros_from = -1  # From this offset, skew included, the blocks hold only zeros.

    def verify_data(self) -> None:
        """Check the located extent, so that a new sum never blesses old damage."""
        if self.verified != self.run_start:
            stored = self.blocks.get(self.table or self.home, self.field(SUMS))
            extent = (self.blocks, self.run_start, self.run_count, not self.run_index)
            if stored or self.run_count << self.blocks.shift <= _UNSUMMED_BYTES:
                for _ in range(READ_TRIES):
                    if extent_sum(*extent) == stored:
                        break
                    self.blocks.cache.distrust()
                else:
                    raise self.blocks.damage("data", self.run_start)
            self.verified = self.run_start
            self.prefix_end = 0

    def _put_sum(self, value: int) -> None:
        self.blocks.put("<I", self.table or self.home, self.field(SUMS), value)
        self.blocks.seal(self.table or self.home, self.blocks.size if self.table else INODE_SIZE)

    def seal(self) -> None:
        self._forget()
        self.locate(0)
        self._put_sum(extent_sum(self.blocks, self.run_start, self.run_count, True))

    def store(self, position: int, buf: "Bytes", count: int) -> None:
        done = 0
        while done < count:
            self.blocks.cache.begin(1)
            done += self._change(position + done, buf, done, count - done)
            self.size = max(self.size, position + done)

    def patch(self, position: int, data: bytes) -> None:
        done = 0
        while done < len(data):
            done += self._change(position + done, data, done, len(data) - done)

    def _change(self, position: int, buf: "Bytes", start: int, count: int) -> int:
        """Write into one sector. Only it and the rest of the extent are summed again."""
        blocks = self.blocks
        sector = self.seek(position)
        at = blocks.at
        count = min(count, self.span, blocks.sector_size - at)
        self.verify_data()
        base = self.run_index << blocks.shift
        offset = position + self.skew - base
        first = 0 if base else INODE_SIZE
        split = max(offset & -_ZERO_RUN, first)
        if not first < self.prefix_end <= split:
            self.prefix_end = first
            pack_into("<I", self.prefix, 0, 0)
        blocks.add_to_sum(self.prefix, self.run_start, self.prefix_end, split)
        self.prefix_end = split
        self.is_unsummed = True
        copy(blocks.cache.change(sector), at, buf, start, count)
        end = self.run_count << blocks.shift
        if self.zeros_from >= 0:
            self.zeros_from = max(self.zeros_from, base - (-(offset + count) & -_ZERO_RUN))
            end = min(end, self.zeros_from - base)
        total = bytearray(self.prefix)
        blocks.add_to_sum(total, self.run_start, split, end)
        self._put_sum(unpack("<I", total)[0])
        self.is_unsummed = False
        return count

    def prepare_resize(self, change: int) -> None:
        blocks = self.blocks
        end = self.run_start + self.run_count
        if change > 0:
            if self.zeros_from < 0:
                self.zeros_from = self.block_count << blocks.shift
            blocks.clear(end, change)
            if not self.run_count:
                self._put_sum(0)
                self.verified = self.run_start
                self.prefix_end = 0
        else:
            # What remains of a file that is being freed is not worth reading.
            if self.run_count + change and self.kind:
                self.verify_data()
                self._put_sum(
                    extent_sum(blocks, self.run_start, self.run_count + change, not self.run_index)
                )
            self._forget()
