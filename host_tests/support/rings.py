"""Looking at a ring log's card, and sweeping it. Runs on MicroPython too."""

from lean_mpy import LeanVfs
from lean_mpy.ring import RingLog
from support.pages import row
from support.sweep import Card


def named_contents(device, folder):
    fs = LeanVfs(device)
    names = sorted([entry[0] for entry in fs.ilistdir(folder)])
    return [(name, fs.open(folder + "/" + name, "rb").read()) for name in names]


def contents(device, folder):
    """Of the files that hold anything, in the order of their names."""
    return [data for _, data in named_contents(device, folder) if data]


class without_borrowing:
    """The ring may not fall back on `LeanVfs`, whose every use starts with `mount`."""

    def __enter__(self):
        LeanVfs.mount = None

    def __exit__(self, kind, fault, traceback):
        del LeanVfs.mount


class Recording:
    """Laps of a ring, with what had been flushed and written at each entry of the card's log."""

    FILES, FILE_SIZE, HEADER = 11, 1600, b"rows\n"  # The eleventh name spans two sectors.

    def __init__(self, rows, size=1 << 20):
        self.card = Card(size)
        LeanVfs.mkfs(self.card)
        self.open(self.card).close()
        self.start = self.card.copy()
        self.card.log = []
        self.stream, self.flushed, self.bounds = b"", 0, []
        log = self.open(self.card)
        for i in range(rows):
            data = b"".join([row("r", 100 * i + n) + b"\n" for n in range(1 + 11 * (i % 5 == 4))])
            for piece in (data[:40], data[40:]):  # As `print` would.
                self.stream += piece
                self._call(log.write, bytearray(piece))
            if i % 3:
                self._call(log.close if i % 17 == 1 else log.flush)
                self.flushed = len(self.stream)
            if log.closed:
                log = self.open(self.card)

    def open(self, card):
        return RingLog(card, "/logs", self.FILES, self.FILE_SIZE, self.HEADER.decode())

    def _call(self, function, *args):
        function(*args)
        self.bounds += [(self.flushed, len(self.stream))] * (len(self.card.log) - len(self.bounds))

    def judge(self, card, index):
        """Returns the rows on the card: an unbroken stretch, up to all that was flushed."""
        least, most = self.bounds[index]
        files = contents(card, "/logs")
        assert all(data.startswith(self.HEADER) for data in files), "no header"
        assert all(data[-1] == 10 for data in files[:-1]), "a row is parted"
        found = b"".join([data[len(self.HEADER) :] for data in files])
        start = self.stream.find(found)
        assert start >= 0, "foreign bytes"
        assert least <= start + len(found) <= most, (least, start + len(found), most)
        assert not start or len(files) >= self.FILES - 1, "the oldest rows went too soon"
        return found
