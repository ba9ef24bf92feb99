"""Just enough FAT to fetch one file through a computer. mtools and fsck.fat judge the rest."""

import struct


class Volume:
    def __init__(self, computer):
        self.computer = computer
        self.sectors = computer.await_medium()
        boot = computer.read(0, 1)
        self.cluster, reserved, fats, slots = struct.unpack_from("<BHBH", boot, 13)
        fat = struct.unpack_from("<H", boot, 22)[0] or struct.unpack_from("<I", boot, 36)[0]
        self.root = reserved + fats * fat
        self.data = self.root + slots // 16
        self.files = {}  # The first sector and the size of each in the root, by its long name.
        self.end = self.data
        self._list()

    def _list(self):
        name = b""
        for sector in range(self.root, self.sectors):
            slots = self.computer.read(sector, 1)
            for slot in [slots[at : at + 32] for at in range(0, 512, 32)]:
                if not slot[0]:
                    return
                if slot[11] == 0x0F:
                    name = slot[1:11] + slot[14:26] + slot[28:] + name
                elif slot[0] != 0xE5 and not slot[11] & 0x08:
                    high, low, size = struct.unpack_from("<H4xHI", slot, 20)
                    letters = struct.unpack("<%dH" % (len(name) // 2), name)
                    text = "".join(map(chr, letters)).split("\0")[0] or slot[:11].decode()
                    first = self.data + ((high << 16) + low - 2) * self.cluster
                    self.files[text], name = (first, size), b""
                    self.end = max(self.end, first + -(-size // 512))

    def read(self, name, start=0, count=None):
        first, size = self.files[name]
        count = size - start if count is None else count
        return self.computer.read(first + start // 512, -(-count // 512))[:count]
