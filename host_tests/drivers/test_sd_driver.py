"""What the SD driver asks of a board's stack and compiler."""

import ast
import shutil
import sys

import pytest

from lean_ports.sdspi import SDCard
from lean_tools.deployment import sources
from lean_tools.emulation import interpreter
from lean_tools.sim import Faults, MemoryDevice, SimulatedCard, Timing


def depth_of(work):
    deepest = 0

    def measure(frame, event, _):
        nonlocal deepest
        depth = 0
        while event == "call" and frame:
            depth += "/lean_ports/sd" in frame.f_code.co_filename
            frame = frame.f_back
        deepest = max(deepest, depth)

    sys.setprofile(measure)
    try:
        work()
    finally:
        sys.setprofile(None)
    return deepest


@pytest.mark.parametrize("options", [{}, {"shared": True}, {"verify": True}])
@pytest.mark.parametrize("kind", ["sdsc1", "sdhc"])
def test_a_transfer_takes_three_frames_and_a_start_four(kind, options):
    faults = Faults(refuse_cmd25=kind == "sdsc1")
    card = SimulatedCard(MemoryDevice(1 << 20), kind, timing=Timing(sector_us=200), faults=faults)

    def start():
        return SDCard(card.spi, card.cs, ticks_ms=card.ticks_ms, **options)

    sd = start()
    calls = [
        lambda: sd.writeblocks(3, bytes(1024)),
        lambda: sd.readblocks(3, bytearray(1024)),
        lambda: sd.writeblocks(2047, bytes(512)),
        lambda: sd.ioctl(3, 0),
        lambda: sd.ioctl(1, 0),
        sd.starts,
    ]
    assert max(map(depth_of, calls)) == 3 + ("verify" in options)
    for call in calls:
        sd.ioctl(3, 0)
        card.power_on()
        assert depth_of(call) <= 4
    assert depth_of(start) == 5


def test_no_kernel_stores_at_a_constant_index_above_zero():
    """MicroPython 1.25.0 for Xtensa stores the wrong register there."""
    tree = ast.parse((sources.PORTS / "crc_viper.py").read_text())
    stores = [
        n for n in ast.walk(tree) if isinstance(n, ast.Subscript) and type(n.ctx) is ast.Store
    ]
    assert {ast.unparse(store.slice) for store in stores} == {"0"}


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("", ""),
        ("buf[0] = buf[0] ^ word", "buf[0] = word"),
        ("target[0] = source[2]", "target[0] = source[1]"),
        ("ptr8(target)[0] = ptr8(source)[0]", "ptr8(target)[0] = 0"),
        ("crc >> 7", "crc >> 6"),
    ],
)
def test_a_miscompiled_kernel_gives_way_to_bytecode(right, wrong, tmp_path):
    kernels = shutil.copytree(sources.PORTS, tmp_path / "lean_ports") / "crc_viper.py"
    assert right in kernels.read_text()
    kernels.write_text(kernels.read_text().replace(right, wrong))
    code = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
from lean_ports import crc, sdspi
from lean_tools.sim import MemoryDevice, SimulatedCard
card = SimulatedCard(MemoryDevice(1 << 20))
sd = sdspi.SDCard(card.spi, card.cs)
data, back = bytes(range(256)) * 2, bytearray(512)
sd.writeblocks(1, data)
sd.readblocks(1, back)
print(crc.NATIVE, back == data, sd.write_crc, sd.retries)
"""
    assert interpreter.output("-c", code).strip() == f"{right == wrong} True True 0"
