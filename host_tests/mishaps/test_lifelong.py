"""A logger that is never unmounted, on a small full card, with a clock that restarts."""

import pytest

from lean_mpy import LeanVfs
from lean_mpy.platform.clock import Clock
from lean_tools.sim import PowerCut
from lean_tools.sim.faults import Noise
from support import judge, sweep

BOOTS = 10_000 if judge.SOAK else 1000
ROWS_PER_FILE = 40


class DyingCard(sweep.Card):
    life = -1

    def writeblocks(self, first, buf):
        for i in range(len(buf) // 512):
            self.life -= 1
            if self.life == 0:
                self.sectors[first + i] = b"torn" * 128
                raise PowerCut
            super().writeblocks(first + i, buf[i * 512 : (i + 1) * 512])


def row(number):
    return b"%099d\n" % number


@pytest.mark.thorough
def test_ten_thousand_boots(monkeypatch, count_cuts):
    monkeypatch.setattr(Clock, "frozen", 1_609_459_200_000_000)
    card = DyingCard(96 << 10)
    LeanVfs.mkfs(card)
    noise = Noise(1)
    flushed = 0
    costs = []
    for _ in range(BOOTS):
        card.life, card.log = 1 + noise.below(120), []
        card.reset_counts()
        start = flushed
        try:
            fs = judge.mounted(card)
            names = sorted(entry[0] for entry in fs.ilistdir("/"))
            data = b"".join(fs.open(name, "rb").read() for name in names[-2:])
            first = int(names[-2:][0]) * ROWS_PER_FILE if names else 0
            number = first + len(data) // 100
            assert data == b"".join(map(row, range(first, number))) and number >= flushed
            while True:
                name = "%08d" % (number // ROWS_PER_FILE)
                try:
                    with fs.open(name, "ab") as file:
                        file.write(row(number))
                    flushed = number = number + 1
                except OSError as fault:
                    assert fault.errno == 28
                    fs.remove(min(entry[0] for entry in fs.ilistdir("/")))
        except PowerCut:
            costs.append((card.reads + card.writes, flushed - start))
    card.life = -1
    files = judge.recover(card)
    assert len(files) >= 8 and flushed > 5 * BOOTS

    def per_row(part):
        return sum(cost for cost, _ in part) / sum(rows for _, rows in part)

    assert per_row(costs[-BOOTS // 4 :]) < 1.15 * per_row(costs[BOOTS // 4 : BOOTS // 2])
    count_cuts(BOOTS)
