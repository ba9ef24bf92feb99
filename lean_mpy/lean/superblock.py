"""The superblock and its backup: reading one, and changing both so that one always stands."""

from struct import pack, unpack_from

from ..layout.inode import MAGIC_AT
from ..layout.mbr import MBR_LEAN
from ..layout.superblock import HEAD_SIZE, IDENTITY_BYTES, MAGIC, SUPERBLOCK
from ..platform.kernels import checksum, copy
from ..platform.runtime import const
from ..storage.cache import FRESH, STORED
from ..storage.device import READ_TRIES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..storage.disk import Disk
    from .volume import LeanVolume

# The MBR type, and the GPT type bb5a91b0-977e-11db-b606-0800200c9a66.
PARTITION_TYPES = (MBR_LEAN, b"\xb0\x91\x5a\xbb\x7e\x97\xdb\x11\xb6\x06\x08\x00\x20\x0c\x9a\x66")


class Superblock:
    """The fields of the copy that lies at a byte offset in the volume."""

    def __init__(self, offset: int, head: bytes) -> None:
        self.offset = offset
        self.head = head
        fields = unpack_from(SUPERBLOCK, head)
        self.checksum, self.magic, self.version, self.prealloc, self.band_shift = fields[:5]
        self.state, self.uuid, self.label, self.blocks, self.free, self.next_free = fields[5:11]
        self.primary, self.backup, self.bitmap, self.bitmap_sum, self.reserved = fields[11:16]
        self.root, self.bad, self.journal, self.capabilities, self.shift = fields[16:]
        self.length = 1 << self.shift  # What the checksum covers.

    def encode(self) -> bytes:
        fields = (self.checksum, self.magic, self.version, self.prealloc, self.band_shift)
        fields += (self.state, self.uuid, self.label, self.blocks, self.free, self.next_free)
        fields += (self.primary, self.backup, self.bitmap, self.bitmap_sum, self.reserved)
        fields += (self.root, self.bad, self.journal, self.capabilities, self.shift)
        return pack(SUPERBLOCK, *fields)

    def twin(self) -> int:
        """The block of the other copy."""
        return self.backup if self.offset == self.primary << self.shift else self.primary


def read_superblock(
    disk: "Disk", offset: int, kind: "type[Superblock]" = Superblock
) -> "Superblock | None":
    """Return the one at a byte offset if it is whole, and knows that it belongs there."""
    buf = disk.spare
    first, at = divmod(offset, len(buf))
    for _ in range(READ_TRIES):
        if not 0 <= first < disk.sectors or not disk.read_if_sound(first, buf):
            return None
        if not buf.startswith(MAGIC, at + MAGIC_AT):
            return None
        found = kind(offset, bytes(buf[at : at + HEAD_SIZE]))
        places = (found.primary << found.shift, found.backup << found.shift)
        if 8 <= found.shift <= 16 and offset in places:
            total = bytearray(4)
            checksum(total, 0, buf, at + MAGIC_AT, min(at + found.length, len(buf)))
            for more in range(1, found.length // len(buf)):
                if first + more >= disk.sectors or not disk.read_if_sound(first + more, buf):
                    return None
                checksum(total, 0, buf, 0, len(buf))
            if total == found.head[:4]:
                return found
    return None


def watch(volume: "LeanVolume", standing: Superblock) -> None:
    """Have the disk notice if the card is changed."""
    sector, at = divmod(standing.offset, volume.cache.size)
    volume.disk.identity = (sector, at, standing.head[:IDENTITY_BYTES])


def duplicate(volume: "LeanVolume", twin: int) -> None:
    """Copy the superblock that stands, with its reserved bytes, to another block."""
    blocks = volume.blocks
    source = volume.superblock.offset >> blocks.shift
    count = min(blocks.size, blocks.sector_size)
    for offset in range(0, blocks.size, count):
        data = blocks.fetch(source, offset, count)
        view = blocks.cache.change(blocks.sector(twin, offset), STORED if blocks.down else FRESH)
        copy(view, blocks.at, data, 0, count)


def store_superblock(volume: "LeanVolume", drain: bool = True) -> None:
    """Write `volume.superblock` to both places. Without `drain`, other changes share its commit.

    The copies pass through the journal because small blocks share their sectors.
    """
    blocks = volume.blocks
    cache = volume.cache
    new = volume.superblock
    if drain:
        cache.drain()
    before = new.checksum
    for block in (new.backup, new.primary):
        if not blocks.is_sealed(block, blocks.size, MAGIC):
            raise blocks.damage("superblock", block)
        copy(blocks.change(block), blocks.at, new.encode(), 0, HEAD_SIZE)
        blocks.seal(block, blocks.size)
    new.offset = new.primary << new.shift
    new.head = blocks.fetch(new.primary, 0, HEAD_SIZE)
    new.checksum = unpack_from("<I", new.head)[0]
    volume.journal.bind(new.uuid, before, new.checksum)
    if cache.journal:
        cache.commit()
    volume.disk.check_identity()
    for block in (new.backup, new.primary):
        cache.write_home(blocks.sector(block))
    volume.journal.bind(new.uuid, new.checksum, new.checksum)
    watch(volume, new)
