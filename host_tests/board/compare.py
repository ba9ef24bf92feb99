"""The same sweep over LEAN, FAT and littlefs, on MicroPython. Run by `make compare`."""

from lean_tools.bench.on_card import attach, mkfs
from support import sweep, workloads
from support.model import view

for kind in ("LEAN", "FAT", "littlefs"):
    card = sweep.Card(1 << 20)
    mkfs(kind, card)
    recording = sweep.record(card, lambda c, k=kind: attach(k, c), [], workloads.common(), False)
    counts = []
    for cut in sweep.CUTS:
        cuts, faults = sweep.judge_cuts(
            *recording, lambda c, k=kind: view(attach(k, c), False), kinds=(cut,)
        )
        counts.append("%d of %d" % (len(faults), cuts))
    print("| %s | %s |" % (kind, " | ".join(counts)))
