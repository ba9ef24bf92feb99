"""Finding the journal's last commit, on a card that is clean or that a ring log's cut left."""

from struct import unpack_from

from ..errors import EIO
from ..layout.inode import INODE_MAGIC, INODE_SIZE, MAGIC_AT
from ..layout.journal import (
    AFTER,
    BEFORE,
    BINDING_AT,
    COMMIT_MAGIC,
    COMMIT_MAGIC_AT,
    COUNTS,
    COUNTS_AT,
    DESCRIPTOR,
    DESCRIPTOR_END,
    HALF_SEQUENCE,
    HOMES,
    MOST_HOMES,
    SIGNATURE,
    VERSION,
)
from ..layout.mbr import (
    BOOT_SIGNATURE,
    MBR_ENTRY,
    MBR_ENTRY_SIZE,
    MBR_LEAN,
    MBR_SIGNATURE,
    MBR_TABLE,
    MBR_TYPE,
)
from ..layout.superblock import CLEAN, IDENTITY_BYTES, LEAN_1_0, MAGIC, STATE, SUPERBLOCK
from ..platform.kernels import checksum, copy, digest
from ..platform.runtime import const
from ..storage.device import IOCTL_COUNT, READ_TRIES, all_writes
from .journal import PRIMARY, SLOTS

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .card import Card
    from .journal import Journal

_SMALLEST_BAND = const(4096)
_ZEROS_UNSUMMED = const(128)  # So many bytes of zeros leave a checksum as it is.


def find_volume(card: "Card") -> "tuple[int, int]":
    """The first sector and the length of the first LEAN partition, or else of the device."""
    card.read(0)
    for at in range(MBR_TABLE, MBR_SIGNATURE, MBR_ENTRY_SIZE):
        if card.spare[at + MBR_TYPE] == MBR_LEAN:
            return unpack_from(MBR_ENTRY, card.spare, at)[2:]
    return 0, card.bdev.ioctl(IOCTL_COUNT, 0) or 0


def mount(journal: "Journal") -> int:
    """Return the root's block, or 0 if the card is in a state that only `LeanVfs` understands."""
    card, pool, size = journal.card, journal.pool, journal.size
    card.first, sectors = find_volume(card)
    if card.first:
        card.read(0)
    if card.spare.startswith(BOOT_SIGNATURE, MBR_SIGNATURE):
        return 0  # Another system has formatted it since, and a superblock here is stale.
    primary = head = _try(card, PRIMARY, MAGIC, size)
    end = _SMALLEST_BAND
    while not head:  # A cut may have torn it. The backup ends the first band, or the volume.
        head = _try(card, min(end, sectors) - 1, MAGIC, size)
        if not head and end > sectors:
            return 0
        end *= 2
    fields = unpack_from(SUPERBLOCK, head)
    version, _, _, _, uuid, _, blocks, _, _, block, card.backup = fields[2:13]
    root, _, number, capabilities, shift = fields[16:]
    if (version, block, capabilities, 1 << shift) != (LEAN_1_0, PRIMARY, 0, size):
        return 0
    clean = blocks <= sectors and _try(card, card.backup, MAGIC, size)
    raw = clean and _try(card, number, INODE_MAGIC, INODE_SIZE)
    if not raw or not clean[STATE] & CLEAN:
        return 0
    signature, version, sector_size, _, journal.stride, _ = unpack_from(DESCRIPTOR, raw, INODE_SIZE)
    total = bytearray(4)
    digest(total, raw, INODE_SIZE, DESCRIPTOR_END)
    if (total, signature, sector_size) != (raw[DESCRIPTOR_END:], SIGNATURE, size):
        return 0
    journal.first = number + 1
    _read_newest(journal)
    if version > VERSION or not pool.startswith(COMMIT_MAGIC, COMMIT_MAGIC_AT):
        return 0
    card.identity, card.watched = clean[:IDENTITY_BYTES], PRIMARY
    in_use = bytearray(4) + clean[MAGIC_AT:] + bytes(-len(clean) % _ZEROS_UNSUMMED)
    in_use[STATE] -= CLEAN
    checksum(in_use, 0, in_use, MAGIC_AT, len(in_use))
    binding = uuid + clean[:4] + in_use[:4]
    if primary == clean:
        settled = pool.startswith(clean[:4], BEFORE) or pool.startswith(clean[:4], AFTER)
        if not settled or not pool.startswith(uuid, BINDING_AT):
            return 0
        copy(pool, BINDING_AT, binding, 0, len(binding))
    else:
        _, count, folded, _ = unpack_from(COUNTS, pool, COUNTS_AT)
        ours = pool.startswith(binding, BINDING_AT) and folded and count <= SLOTS
        if not ours or (primary and primary[:4] != binding[-4:]):
            return 0
        homes = unpack_from("<%dQ" % (count + 1), pool, HOMES)
        if PRIMARY in homes:  # `LeanVfs` was marking the volume.
            return 0
        # Go on as if there had been no cut.
        journal.homes[:count], journal.inode, journal.count = homes[:count], homes[count], count
        journal.loose_at = [1] * SLOTS
        journal.commit()  # The other slot may hold most of a commit, never to be completed.
        journal.drain()
    card.writes = all_writes[0]
    return root


def _try(card: "Card", sector: int, magic: bytes = b"", length: int = 0) -> bytes:
    """Read a sector that may be torn, and return its start. It is given up only if others read."""
    for _ in range(READ_TRIES):
        try:
            card.read(sector, magic, length)
            return bytes(card.spare[: DESCRIPTOR_END + 4])
        except OSError as fault:
            if fault.errno != EIO:
                raise
        card.read(0)
    return b""


def _read_newest(journal: "Journal") -> None:
    """Leave the newer whole commit's header in the pool, and as many of its sectors as fit."""
    card, size = journal.card, journal.size
    commit = bytearray(len(journal.pool))
    for slot in range(2):
        first = journal.first + slot * journal.stride
        total = bytearray(4)
        index = count = sequence = 0
        while index <= count and _try(card, first + index):
            if not index:
                sequence, count, _, _ = unpack_from(COUNTS, card.spare, COUNTS_AT)
                count = min(count, MOST_HOMES)
            digest(total, card.spare, 0 if index else 4, size)
            if index <= SLOTS:
                copy(commit, index * size, card.spare, 0, size)
            index += 1
        if index > count and total == commit[:4] and commit.startswith(b"LMJ", COMMIT_MAGIC_AT):
            if not card.last_commit or not (sequence - journal.sequence) & HALF_SEQUENCE:
                journal.pool[:] = commit
                journal.sequence = sequence
                card.last_commit, card.last_digest = first, total
