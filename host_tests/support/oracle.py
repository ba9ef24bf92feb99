"""A second reader of LEAN 1.0, written from the specification. It shares no code with the first.

It accepts only a volume that is unmounted and right in every detail.
"""

import struct
import zlib
from collections import Counter
from dataclasses import dataclass, field


def checksum(data, total=0):
    for (word,) in struct.iter_unpack("<I", data):
        total = (((total << 31) | (total >> 1)) + word) & 0xFFFFFFFF
    return total


@dataclass
class File:
    number: int
    kind: int
    flags: int
    links: int
    data: bytes
    blocks: int
    spare_blocks: int
    extents: list
    indirect: list
    fork: int
    xattrs: dict = field(default_factory=dict)


class Oracle:
    def __init__(self, device):
        self.device = device
        self.sector = device.ioctl(5, 0)
        self.start = 0
        boot = self.raw(0, 512)
        if boot[510:] == b"\x55\xaa" and boot[450] == 0xEA:
            self.start = struct.unpack_from("<I", boot, 454)[0] * self.sector
        if boot[510:] == b"\x55\xaa" and boot[450] == 0xEE:
            self.start = self.gpt_start()
        self.read_superblock()
        self.owned = []
        self.inodes = {}
        self.references = Counter()
        self.files = {}
        self.kept = {}
        self.walk()
        for number in filter(None, (self.journal, self.bad)):
            self.inode(number, content=number != self.bad)
            self.references[number] += 1
        for number, file in self.inodes.items():
            assert file.links == self.references[number], f"link count of {number}"
        self.check_bitmap()

    def gpt_start(self):
        """Both copies must be right, and agree."""
        tables = set()
        for sector in (1, self.device.ioctl(4, 0) - 1):
            header = self.raw(sector * self.sector, 92)
            crc, own, first, count, width, entries_crc = struct.unpack_from(
                "<I4xQ40xQIII", header, 16
            )
            assert own == sector and crc == zlib.crc32(header[:16] + bytes(4) + header[20:])
            tables.add(entries := self.raw(first * self.sector, count * width))
            assert zlib.crc32(entries) == entries_crc
        (entries,) = tables
        return struct.unpack_from("<Q", entries, 32)[0] * self.sector

    def raw(self, offset, size):
        first, skip = divmod(self.start + offset, self.sector)
        buf = bytearray(-(-(skip + size) // self.sector) * self.sector)
        self.device.readblocks(first, buf)
        return bytes(buf[skip : skip + size])

    def read(self, block, count=1):
        assert block + count <= self.count, f"block {block} is outside the volume"
        return self.raw(block * self.size, count * self.size)

    def read_superblock(self):
        offset = next(o for o in range(512, 131073, 512) if self.raw(o + 4, 4) == b"LEAN")
        self.size = 1 << self.raw(offset + 180, 1)[0]
        block = self.superblock = self.raw(offset, self.size)
        assert checksum(block[4:]) == int.from_bytes(block[:4], "little")
        version, _, band_shift, self.state = struct.unpack_from("<HBBI", block, 8)
        self.count, self.free, _, self.primary, self.backup, self.bitmap = struct.unpack_from(
            "<6Q", block, 96
        )
        self.bitmap_sum, self.root, self.bad, self.journal, self.summed = struct.unpack_from(
            "<I4xQQQI", block, 144
        )
        self.band = 1 << band_shift
        self.label = block[32:96].split(b"\0")[0].decode()
        assert version >> 8 == 1 and self.summed in (0, 1)
        assert self.state & 3 == 1, f"state {self.state}"
        assert self.primary * self.size == offset and 1 <= self.primary <= 32
        assert self.read(self.backup) == block, "the backup differs"

    def table(self, raw, at, slots, used):
        assert 1 <= used <= slots
        starts = struct.unpack_from(f"<{used}Q", raw, at)
        sizes = struct.unpack_from(f"<{used}I", raw, at + 8 * slots)
        sums = struct.unpack_from(f"<{used}I", raw, at + 12 * slots) if self.summed else starts
        assert all(sizes)
        return list(zip(starts, sizes, sums))

    def inode(self, number, content=True):
        if number in self.inodes:
            return self.inodes[number]
        raw = self.read(number)
        assert raw[4:8] == b"NODE", f"no inode at {number}"
        assert checksum(raw[4:200]) == int.from_bytes(raw[:4], "little")
        used, tables, links, flags, size, blocks = struct.unpack_from("<B3xII8xIQQ", raw, 8)
        following, last, fork = struct.unpack_from("<3Q", raw, 80)
        slots = 6 if self.summed else 8
        extents = self.table(raw, 104, slots, used)
        chain = []
        while following:
            assert used == slots, "an indirect block after a table that is not full"
            block = self.read(following)
            assert block[4:8] == b"INDX"
            assert checksum(block[4:]) == int.from_bytes(block[:4], "little")
            held, owner, this, previous, following, used = struct.unpack_from("<5QH", block, 8)
            assert (owner, previous) == (number, chain[-1] if chain else 0)
            assert self.read(this) == block
            slots = (self.size - 56) // (16 if self.summed else 12)
            more = self.table(block, 56, slots, used)
            assert held == sum(extent[1] for extent in more)
            extents += more
            chain.append(this)
        assert (tables, last) == (len(chain), chain[-1] if chain else 0)
        assert extents[0][0] == number and blocks == sum(extent[1] for extent in extents)
        self.owned += [extent[:2] for extent in extents] + [(block, 1) for block in chain]
        pieces = []
        left = blocks if self.summed else size // self.size + 2
        for start, count, _ in extents if content else ():
            pieces.append(self.read(start, min(count, left)))
            left -= min(count, left)
        if self.summed and content:
            for i, piece in enumerate(pieces):
                assert checksum(piece[0 if i else 200 :]) == extents[i][2], f"extent of {number}"
        skip = self.size if flags >> 19 & 1 else 200
        spare = blocks - -(-(skip + size) // self.size)
        assert spare >= 0
        data = b"".join(pieces)[skip : skip + size]
        file = File(number, flags >> 29, flags, links, data, blocks, spare, extents, chain, fork)
        self.inodes[number] = file
        self.attributes(raw[200:skip], file.xattrs)
        if fork:
            held = self.inode(fork)
            assert held.kind == 4 and not held.fork and not held.flags >> 19 & 1
            self.references[fork] += 1
            self.attributes(held.data, file.xattrs)
        return file

    def attributes(self, raw, found):
        at = 0
        while at < len(raw):
            header = int.from_bytes(raw[at : at + 4], "little")
            name_end = at + 4 + (header >> 24)
            end = name_end + (header & 0xFFFFF)
            if header >> 24:
                name = raw[at + 4 : name_end].decode()
                assert name not in found
                found[name] = raw[name_end:end]
            at = -(-end // 4) * 4
        assert at == len(raw), "attribute records do not fill their area"

    def walk(self):
        todo = [("", self.root, self.root)]
        while todo:
            path, number, parent = todo.pop()
            data = self.inode(number).data
            at, listed = 0, []
            while at < len(data):
                target, kind, units, length = struct.unpack_from("<QBBH", data, at)
                assert units and at + 16 * units <= len(data)
                if kind & 7:
                    assert 0 < length <= 16 * units - 12
                    listed.append((data[at + 12 : at + 12 + length].decode(), target, kind & 7))
                    self.references[target] += 1
                at += 16 * units
            assert listed[:2] == [(".", number, 2), ("..", parent, 2)], f"dots of {path}"
            for name, target, kind in listed[2:]:
                child = f"{path}/{name}"
                assert "/" not in name and name not in (".", "..")
                assert kind != 2 or target not in self.inodes, "a directory has two parents"
                file = self.inode(target)
                if kind == 5:
                    self.kept.setdefault(child, []).append(file)
                    continue
                assert kind == file.kind and child not in self.files
                self.files[child] = file
                if kind == 2:
                    todo.append((child, target, number))

    def check_bitmap(self):
        per_band = self.band // 8 // self.size
        starts = [band or self.bitmap for band in range(0, self.count, self.band)]
        owned = self.owned + [(0, self.primary + 1), (self.backup, 1)]
        owned = sorted(owned + [(start, per_band) for start in starts])
        for (start, count), (following, _) in zip(owned, owned[1:]):
            assert start + count <= following, f"block {following} is owned twice"
        expected = Counter()
        for start, count in owned:
            assert start % self.band + count <= self.band
            expected[start // self.band] |= ((1 << count) - 1) << start % self.band
        total = 0
        for band, start in enumerate(starts):
            raw = self.read(start, per_band)
            for at in range(0, len(raw), 256):
                if any(raw[at : at + 256]):
                    total = checksum(raw[at : at + 256], total)
            inside = (1 << min(self.band, self.count - band * self.band)) - 1
            assert int.from_bytes(raw, "little") & inside == expected[band], f"bitmap {band}"
        assert total == self.bitmap_sum, "bitmap checksum"
        assert self.free == self.count - sum(count for _, count in owned), "free count"
