"""The simulated card against a driver that is not ours, and against a careless host."""

import pytest

from lean_mpy import LeanVfs
from lean_ports.adapter import CountAdapter
from lean_tools.sim import MemoryDevice, SimulatedCard
from lean_tools.sim.circuitpython import BusioSPI, DigitalInOut
from support import judge, workloads


@pytest.mark.parametrize("kind", ["sdsc2", "sdhc"])
def test_lean_over_the_adafruit_driver(kind):
    import adafruit_sdcard

    card = SimulatedCard(MemoryDevice(1 << 20), kind)
    device = CountAdapter(adafruit_sdcard.SDCard(BusioSPI(card), DigitalInOut(card)))
    assert device.ioctl(4, 0) == 2048 or kind == "sdsc2"  # It misreads two bits of a v1 CSD.
    LeanVfs.mkfs(device)
    fs = judge.mounted(device)
    fs.open("/f", "wb").write(workloads.blob(9000, b"a"))
    fs.umount()
    assert fs.open("/f", "rb").read() == workloads.blob(9000, b"a")
    assert judge.assert_plain_lean(card.device).files["/f"].data == workloads.blob(9000, b"a")


@pytest.mark.parametrize(
    ("clocks", "baudrate", "command", "violation"),
    [
        (2, 400_000, b"", "before 74 clocks"),
        (10, 1_000_000, b"", "above 400 kHz"),
        (10, 400_000, b"\x77\0\0\0\0\1", "bad CRC7"),
    ],
)
def test_it_is_strict(clocks, baudrate, command, violation):
    card = SimulatedCard(MemoryDevice(1 << 20))
    card.spi.init(baudrate=baudrate)
    card.spi.write(b"\xff" * clocks)
    card.cs(0)
    card.spi.write(b"\x40\0\0\0\0\x95\xff\xff" + command)
    assert violation in card.violations[0]
