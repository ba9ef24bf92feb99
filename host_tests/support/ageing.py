"""A logger that fills its card, deletes its oldest file and saves a state file by rename."""

from lean_mpy import LeanVfs
from support import sweep
from support.pages import ROW_SIZE, row

ROWS_PER_FILE = 600
ROWS_PER_FLUSH = 150


class AgedLogger:
    def __init__(self, card, rows=0):
        self.card, self.rows = card, rows
        self.fs = LeanVfs(card)

    def logs(self):
        return sorted(entry[0] for entry in self.fs.ilistdir("/") if entry[0].isdigit())

    def step(self):
        """One flush of rows, with all that a logger does around it."""
        while self.fs.statvfs("/")[3] < self.fs.statvfs("/")[2] // 20:
            self.fs.remove(self.logs()[0])
        with self.fs.open("%06d" % (self.rows // ROWS_PER_FILE), "ab") as log:
            log.write(b"".join(row("r", self.rows + i) for i in range(ROWS_PER_FLUSH)))
        self.rows += ROWS_PER_FLUSH
        with self.fs.open("state.new", "w") as state:
            state.write(str(self.rows))
        self.fs.rename("state.new", "state")


def aged_card(size, laps, unmounts):
    """Returns the card and its count of rows. With no `unmounts`, every boot ends in a cut."""
    card = sweep.Card(size)
    LeanVfs.mkfs(card)
    logger = AgedLogger(card)
    while logger.rows * ROW_SIZE < laps * size:
        logger = AgedLogger(card, logger.rows)
        for _ in range(7):
            logger.step()
        if unmounts:
            logger.fs.umount()
    card.log = []
    return card, logger.rows
