"""The simulated card against a driver that is not ours, and against a careless host."""

import binascii

import pytest

from lean_mpy import LeanVfs
from lean_ports.adapter import CountAdapter
from lean_ports.sdspi import SDCard
from lean_tools.sim import Faults, MemoryDevice, SimulatedCard
from lean_tools.sim.card import registers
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
        (10, 400_000, b"\x48\0\0\1\xaa\1", "bad CRC7"),
    ],
)
def test_it_is_strict(clocks, baudrate, command, violation):
    card = SimulatedCard(MemoryDevice(1 << 20))
    card.spi.init(baudrate=baudrate)
    card.spi.write(b"\xff" * clocks)
    card.cs(0)
    card.spi.write(b"\x40\0\0\0\0\x95\xff\xff" + command)
    assert violation in card.violations[0]


@pytest.mark.parametrize(("fussy", "response"), [(False, 1), (True, 9)])
def test_only_a_fussy_card_wants_a_commands_crc_while_crc_is_off(fussy, response):
    card = SimulatedCard(MemoryDevice(1 << 20), faults=Faults(checks_every_crc=fussy))
    card.spi.init(baudrate=400_000)
    card.spi.write(b"\xff" * 10)
    card.cs(0)
    card.spi.write(b"\x40\0\0\0\0\x95\xff\xff\xff\x77\0\0\0\0\0")
    assert card.spi.read(8, 0xFF).strip(b"\xff") == bytes((response,))


@pytest.mark.parametrize("kind", ["sdsc1", "sdhc"])
def test_it_sends_the_registers_that_esp_idf_asks_for(kind):
    card = SimulatedCard(MemoryDevice(1 << 20), kind)
    SDCard(card.spi, card.cs)
    card.cs(0)

    def ask(index, count):
        packet = bytes((0x40 | index, 0, 0, 0, 0))
        card.spi.write(packet + bytes((registers.crc7(packet),)))
        return card.spi.read(count + 8, 0xFF).lstrip(b"\xff")

    def register(index, response, size):
        assert ask(55, 0) == b"\0" + b"\xff" * 6
        head, _, rest = ask(index, size + 2).partition(b"\xff\xfe")
        assert head == response and binascii.crc_hqx(rest[: size + 2], 0) == 0
        return rest[:size]

    assert ask(51, 0)[0] == 0x04  # Illegal, without CMD55.
    assert register(51, b"\0", 8)[:2] == (b"\x01\x05" if kind == "sdsc1" else b"\x02\x05")
    assert register(13, b"\0\0", 64)[10] >> 4 == 9  # An allocation unit of 4 MiB.
    assert card.violations == []


def test_a_misspelt_choice_is_refused():
    with pytest.raises(ValueError, match="ruin_page must be one of"):
        Faults(ruin_page="zeroes")
