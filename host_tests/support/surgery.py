"""Damaging a volume on purpose. Offsets are from the specification, not from the code."""

import struct

from lean_mpy import LeanVfs
from lean_tools.sim import MemoryDevice
from support import judge, workloads
from support.model import Driver
from support.oracle import Oracle, checksum
from support.sweep import Card


def populated(size=1 << 20, **options):
    """A volume with something of everything, and its checked picture."""
    card = Card(size, fill=b"\0")
    LeanVfs.mkfs(card, label="TEST", **options)
    put, blob = workloads.put, workloads.blob
    ops = [("mkdir", "/d"), ("mkdir", "/d/sub"), ("mkdir", "/e")]
    for path in ("/a", "/b", "/d/c", "/d/sub/deep"):
        ops += put(path, blob(2000, path[-1:].encode()))
    ops += [("link", "/b", "/e/b2"), ("symlink", "d/c", "/s"), ("setxattr", "/a", "user.i", b"in")]
    ops += [("setxattr", "/a", "user.f", blob(800, b"f"))] + workloads.fragments(60, 512)[0]
    driver = Driver(lambda: judge.mounted(card))
    for op in ops:
        driver.run(op)
    driver.fs.umount()
    return Patient(card)


class Patient:
    def __init__(self, card: MemoryDevice, picture=None):
        self.card = card
        self.was = picture or Oracle(card)

    def copy(self):
        return Patient(self.card.copy(), self.was)

    def number(self, path):
        return self.was.files[path].number if path != "/" else self.was.root

    def peek(self, block, offset, size):
        first, skip = divmod(block * self.was.size + offset, 512)
        buf = bytearray(-(-(skip + size) // 512) * 512)
        self.card.readblocks(first, buf)
        return bytes(buf[skip : skip + size])

    def poke(self, block, offset, data):
        first, skip = divmod(block * self.was.size + offset, 512)
        buf = bytearray(-(-(skip + len(data)) // 512) * 512)
        self.card.readblocks(first, buf)
        buf[skip : skip + len(data)] = data
        self.card.writeblocks(first, buf)

    def seal(self, block):
        length = 200 if self.peek(block, 4, 4) == b"NODE" else self.was.size
        self.poke(block, 0, struct.pack("<I", checksum(self.peek(block, 4, length - 4))))

    def set(self, where, offset, layout, *values):
        """Change a field of an inode or an indirect block, and make its checksum right again."""
        block = self.number(where) if isinstance(where, str) else where
        self.poke(block, offset, struct.pack(layout, *values))
        self.seal(block)

    def set_super(self, offset, layout, *values):
        for block in (self.was.primary, self.was.backup):
            self.set(block, offset, layout, *values)

    def entry(self, path):
        """The block and offset of a directory entry. Our small directories lie in one extent."""
        parent, name = path.rsplit("/", 1)
        number = self.number(parent or "/")
        data = self.was.inodes[number].data
        return number, 200 + data.index(struct.pack("<H", len(name)) + name.encode()) - 10

    def set_entry(self, path, offset, data):
        block, at = self.entry(path)
        self.poke(block, at + offset, data)

    def flip_bit(self, block):
        byte = self.peek(self.was.bitmap, block // 8, 1)[0]
        self.poke(self.was.bitmap, block // 8, bytes([byte ^ 1 << block % 8]))

    def destroy(self, block):
        self.poke(block, 0, b"\xde" * self.was.size)
