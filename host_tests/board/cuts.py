"""Power cuts at bytes on the SPI bus, through the real driver."""

import os

from lean_mpy import LeanVfs
from lean_mpy.fsck import check
from lean_ports.sdspi import SDCard
from lean_tools.sim import MemoryDevice, PowerCut, SimulatedCard, Timing
from support import workloads
from support.model import Driver, breach, view

TIMING = Timing(call_us=200, start_us=0, write_us=500, sector_us=200)


def boot(card):
    return LeanVfs(SDCard(card.spi, card.cs, ticks_ms=card.ticks_ms))


def sweep_bus(ops, stride):
    """Run up to each cut again, so that the driver itself meets it."""
    blank = MemoryDevice(512 << 10, fill=b"stale ")
    LeanVfs.mkfs(blank)
    promises = []
    card = SimulatedCard(blank.copy(), timing=TIMING)
    driver = Driver(lambda: boot(card))
    for op in ops:
        driver.run(op)
        promises.append(driver.states)
    cuts = 0
    for offset in range(0, card.bytes_moved, stride):
        card = SimulatedCard(blank.copy(), timing=TIMING, serial=offset + 1)
        card.faults.cut_after = offset
        states = [{}]
        try:
            driver = Driver(lambda: boot(card))  # noqa: B023
            for op, states in zip(ops, promises):  # noqa: B007
                driver.run(op)
        except PowerCut:
            cuts += 1
        card.faults.cut_after = None
        card.power_on()
        fs = boot(card)
        seen = view(fs)
        assert not all(breach(seen, state) for state in states), (offset, breach(seen, states[-1]))
        fs.umount()
        assert check(card.device) == [], offset
    print("CUTS", cuts)
    assert cuts > 20


def test_cuts_on_the_bus():
    soak = hasattr(os, "getenv") and os.getenv("LEAN_SOAK")
    sweep_bus(workloads.common()[:34], 151 if soak else 2003)
    sweep_bus(workloads.rewrites(), 211 if soak else 2503)
