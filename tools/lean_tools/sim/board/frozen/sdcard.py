"""For a project that installs `sdcard` with mip, and so has none in its folder."""

from lean_ports import sdspi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def SDCard(spi: "Any", cs: "Any", baudrate: int = 1_320_000) -> sdspi.SDCard:
    cs.init(cs.OUT, value=1)
    return sdspi.SDCard(spi, cs, baudrate, shared=True)
