"""A Pico's stack holds about 29 Python calls, and the user's program needs some of them."""

import sys

from lean_mpy import LeanVfs
from lean_ports.sdspi import SDCard
from lean_tools.sim import MemoryDevice, SimulatedCard, Timing
from support import workloads
from support.model import Driver

LIMIT = 22


def test_no_operation_goes_deeper_than_the_docs_say():
    card = SimulatedCard(MemoryDevice(1 << 20), timing=Timing(write_us=0, read_us=0))
    LeanVfs.mkfs(card.device)
    sd = SDCard(card.spi, card.cs)
    driver = Driver(lambda: LeanVfs(sd, buffer_size=8192))
    ops = workloads.mixed() + workloads.names() + workloads.attributes()
    ops += sum(workloads.fragments(20, 512), [])
    for i in range(40):  # The root grows into indirect blocks too.
        ops += workloads.put("/%d" % i + "n" * 3000, b"x")
    ops += workloads.put("/x", bytes(9000)) + [("rename", "/x", "/config"), ("remove", "/config")]
    deepest = []

    def measure(frame, event, _):
        calls = []
        while event == "call" and frame:
            name = frame.f_code.co_filename
            if ("/lean_mpy/" in name or "/lean_ports/" in name) and "kernels" not in name:
                calls.append(frame.f_code.co_name)
            frame = frame.f_back
        deepest[:] = max(deepest, calls, key=len)

    sys.setprofile(measure)
    try:
        for op in ops:
            try:
                driver.call(op)
            except OSError as refusal:
                assert refusal.errno in (2, 17, 20)
    finally:
        sys.setprofile(None)
    assert 15 < len(deepest) <= LIMIT, deepest
