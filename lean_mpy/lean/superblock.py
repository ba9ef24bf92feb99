"""The superblock and its backup: finding them, and changing them so that one always stands."""

from struct import pack, unpack_from

from ..errors import EINVAL, error
from ..platform.kernels import checksum
from ..platform.runtime import const
from ..storage.partition import read_if_sound
from .journal.recovery import bind

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from ..storage.disk import Disk
    from .volume import LeanVolume

MAGIC = const(b"LEAN")
# The MBR type, and the GPT type bb5a91b0-977e-11db-b606-0800200c9a66.
PARTITION_TYPES = (0xEA, b"\xb0\x91\x5a\xbb\x7e\x97\xdb\x11\xb6\x06\x08\x00\x20\x0c\x9a\x66")

FIELDS = {
    "checksum": ("<I", 0),
    "magic": ("4s", 4),
    "version": ("<H", 8),
    "prealloc": ("B", 10),
    "band_shift": ("B", 11),
    "state": ("<I", 12),
    "uuid": ("16s", 16),
    "label": ("64s", 32),
    "blocks": ("<Q", 96),
    "free": ("<Q", 104),
    "next_free": ("<Q", 112),
    "primary": ("<Q", 120),
    "backup": ("<Q", 128),
    "bitmap": ("<Q", 136),
    "bitmap_sum": ("<I", 144),
    "root": ("<Q", 152),
    "bad": ("<Q", 160),
    "journal": ("<Q", 168),
    "caps": ("<I", 176),
    "shift": ("B", 180),
}
HEAD_SIZE = const(184)
CLEAN = const(1)
ERROR = const(2)
EXTENT_CHECKSUMS = const(1)

# Where older versions keep what it takes to recognise a superblock.
_OLD_PRIMARY = const(112)
_OLD_SHIFT = const(160)
_V2_PRIMARY = const(104)
_V2_SHIFT = const(10)

_SEARCH_END = const(131072)
_SMALLEST_BAND = const(1 << 20)
_IDENTITY_BYTES = const(32)  # Checksum, state and UUID.


class Copy:
    """The first bytes of a superblock, and its offset in the volume."""

    def __init__(self, offset: int, head: bytes) -> None:
        self.offset = offset
        self.head = head
        self.shift, self.places = self["shift"], (self["primary"], self["backup"])
        if self["version"] == 2:
            self.shift, self.places = head[_V2_SHIFT], unpack_from("<II", head, _V2_PRIMARY)
        elif self["version"] < 0x100:
            self.shift = head[_OLD_SHIFT] if self["version"] > 6 else 9
            self.places = unpack_from("<QQ", head, _OLD_PRIMARY)

    def __getitem__(self, name: str) -> "Any":
        layout, at = FIELDS[name]
        return unpack_from(layout, self.head, at)[0]


def read_copy(disk: "Disk", offset: int, buf: bytearray) -> "Copy | None":
    """Return the superblock at a byte offset if it is whole, and knows that it belongs there."""
    sector, at = divmod(offset, len(buf))
    if not 0 <= sector < disk.sectors or not read_if_sound(disk, sector, buf):
        return None
    if not buf.startswith(MAGIC, at + 4):
        return None
    copy = Copy(offset, bytes(buf[at : at + HEAD_SIZE]))
    if not 8 <= copy.shift <= 16 or offset not in [p << copy.shift for p in copy.places]:
        return None
    total = bytearray(4)
    end = at + (512 if copy["version"] == 2 else 1 << copy.shift)
    checksum(total, 0, buf, at + 4, min(end, len(buf)))
    for sector in range(sector + 1, sector + end // len(buf)):  # noqa: B020
        if sector >= disk.sectors or not read_if_sound(disk, sector, buf):
            return None
        checksum(total, 0, buf, 0, len(buf))
    return copy if total == copy.head[:4] else None


def find_copies(disk: "Disk") -> "Iterator[Copy]":
    """Yield primary superblocks, then backups."""
    buf = bytearray(disk.sector_size)
    size = disk.sectors * disk.sector_size
    traces = False
    for offset in range(512, min(_SEARCH_END + 1, size), 512):
        if copy := read_copy(disk, offset, buf):
            yield copy
        traces = traces or buf.startswith(b"NODE", offset % len(buf) + 4)
    # The backup ends the first band, whose size is a power of two, or else the volume.
    ends = [size] + [_SMALLEST_BAND << n for n in range(28) if _SMALLEST_BAND << n < size]
    offsets = [(end >> shift) - 1 << shift for end in ends for shift in range(8, 17)]
    for offset in offsets:
        if offset > 0 and (copy := read_copy(disk, offset, buf)):
            traces = False
            yield copy
    if traces:  # A volume of less than a band, copied to a larger device?
        for offset in range(512, min(2 * _SMALLEST_BAND, size), 512):
            if copy := read_copy(disk, offset, buf):
                yield copy


def current(volume: "LeanVolume") -> Copy:
    blocks = volume.blocks
    view = blocks.read(volume.standing)
    return Copy(volume.standing << blocks.shift, bytes(view[blocks.at : blocks.at + HEAD_SIZE]))


def watch(volume: "LeanVolume") -> None:
    """Have the disk notice if the card is changed."""
    blocks = volume.blocks
    expected = current(volume).head[:_IDENTITY_BYTES]
    volume.cache.disk.identity = (blocks.sector(volume.standing, 0), blocks.at, expected)


def duplicate(volume: "LeanVolume", twin: int) -> None:
    blocks = volume.blocks
    count = min(blocks.size, blocks.sector_size)
    for offset in range(0, blocks.size, count):
        view = blocks.read(volume.standing, offset)
        data = bytes(view[blocks.at : blocks.at + count])
        view = blocks.cache.change(blocks.sector(twin, offset), not blocks.down)
        view[blocks.at : blocks.at + count] = data


def encode_label(raw: bytes) -> bytes:
    if len(raw) > 63 or b"\0" in raw:
        raise error(EINVAL, "a label holds at most 63 bytes of UTF-8, and no NUL")
    return pack("64s", raw)


def update(volume: "LeanVolume", **changes: "Any") -> None:
    volume.cache.in_step = True
    volume.cache.drain()
    store(volume, **changes)


def store(volume: "LeanVolume", **changes: "Any") -> None:
    """Change both copies, in one commit with all that changed since the cache was drained.

    They pass through the journal because small blocks share their sectors with other things.
    """
    blocks = volume.blocks
    cache = volume.cache
    before = current(volume)
    copies = (changes.get("backup", before["backup"]), before["primary"])
    for block in copies:
        for name, value in changes.items():
            blocks.put(FIELDS[name][0], block, FIELDS[name][1], value)
        blocks.seal(block, blocks.size)
    after = current(volume)["checksum"]
    bind(volume.journal, volume.uuid, before["checksum"], after)
    if cache.journal:
        cache.commit()
    cache.disk.check_identity()
    cache.disk.identity = None
    for block in copies:
        cache.write_home(blocks.sector(block, 0))
    bind(volume.journal, volume.uuid, after, after)
    watch(volume)
