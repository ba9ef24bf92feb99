"""Records a workload's writes once, then builds the card that each possible cut would leave."""

from lean_tools.sim import MemoryDevice
from lean_tools.sim.faults import Noise
from support.model import Driver, breach

CUTS = ("clean", "garbage", "half", "unreadable", "subset")
_RETURNED = ("returned",)


class Card(MemoryDevice):
    """Logs every sector written, and None for a sync."""

    def __init__(self, size, sector_size=512, fill=b"stale data "):
        super().__init__(size, sector_size, fill)
        self.log = []
        self.unreadable = set()  # Until they are written again.
        self.bad = set()  # For good.

    def copy(self):
        twin = Card(self.sector_count * self.sector_size, self.sector_size)
        twin.blank = self.blank
        twin.sectors = self.sectors.copy()
        twin.unreadable = set(self.unreadable)
        return twin

    def readblocks(self, first, buf):
        end = first + len(buf) // self.sector_size
        if any(first <= sector < end for group in (self.unreadable, self.bad) for sector in group):
            raise OSError(5, "unreadable")
        super().readblocks(first, buf)

    def writeblocks(self, first, buf):
        super().writeblocks(first, buf)
        for sector in range(first, first + len(buf) // self.sector_size):
            self.unreadable.discard(sector)
            self.log.append((sector, self.sectors.get(sector, self.blank)))

    def ioctl(self, op, arg):
        if op == 3:
            self.log.append(None)
        return super().ioctl(op, arg)


def cut_cards(start, log, kinds, noise):
    """Yield the index in the log, the kind of cut and the card, for each sector written."""
    synced = start.copy()
    since = []
    garbage = noise.garbage(2 * start.sector_size)
    for index, entry in enumerate(log):
        if entry is None:
            for sector, data in since:
                synced.sectors[sector] = data
                synced.unreadable.discard(sector)
            since = []
            continue
        if entry is _RETURNED:
            yield index, "unsynced lost", synced.copy()
            continue
        sector, data = entry
        for kind in kinds:
            card = synced.copy()
            for earlier, content in since:
                if kind != "subset" or noise.below(2):
                    card.sectors[earlier] = content
                    card.unreadable.discard(earlier)
            at = noise.below(len(data))
            if kind == "garbage":
                card.sectors[sector] = garbage[at : at + len(data)]
            elif kind == "half":
                old = card.sectors.get(sector, card.blank)
                card.sectors[sector] = data[: len(data) // 2] + old[len(data) // 2 :]
            elif kind in ("new then garbage", "old then garbage"):
                head = data if kind.startswith("new") else card.sectors.get(sector, card.blank)
                card.sectors[sector] = head[: len(data) // 2] + garbage[at : at + len(data) // 2]
            elif kind == "unreadable":
                card.unreadable.add(sector)
            elif kind == "subset":
                card.sectors[sector] = data
            yield index, kind, card
        since.append(entry)


def record(card, make, setup, work, transactional=True):
    """Return the card before the work, its log, and for each entry the promises that may hold."""
    driver = Driver(lambda: make(card), transactional)
    for op in setup:
        driver.run(op)
    start = card.copy()
    card.log = []
    allowed = []
    for op in work:
        driver.run(op)
        allowed += [(op[:2], driver.states)] * (len(card.log) - len(allowed))
        # Mark the return, for a cut just after it.
        if card.log and card.log[-1] is not _RETURNED:
            card.log.append(_RETURNED)
            allowed.append(allowed[-1])
        if card.log:
            allowed[-1] = ("the return of %s" % (op[:2],), driver.states[-1:])
    return start, card.log, allowed


def sweep(card, make, setup, work, recover, kinds=CUTS, again_every=0, transactional=True):
    start, log, allowed = record(card, make, setup, work, transactional)
    return judge_cuts(start, log, allowed, recover, kinds, again_every)


def judge_cuts(start, log, allowed, recover, kinds, again_every=0):
    """Return how many cuts were made, and what went wrong.

    `recover(card)` mounts the card and returns its view. One cut in `again_every` is followed
    by a second at each sector that recovery writes.
    """
    noise = Noise(len(log))
    faults = []
    cuts = 0

    def judge(card, index, kind):
        op, states = allowed[index]
        try:
            seen = recover(card)
            problems = [breach(seen, state) for state in states]
        except Exception as fault:
            problems = [repr(fault)]
        if all(problems):
            faults.append("%s cut at write %d, in %s: %s" % (kind, index, op, problems))

    for index, kind, cut in cut_cards(start, log, kinds, noise):
        before = cut.copy()
        judge(cut, index, kind)
        cuts += 1
        if again_every and not noise.below(again_every):
            for _, second, twice in cut_cards(before, cut.log, (kinds[cuts % len(kinds)],), noise):
                judge(twice, index, kind + " then " + second)
                cuts += 1
    return cuts, faults
