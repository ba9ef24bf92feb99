"""The host's end of the wires: stand-ins for `machine.SPI` and `machine.Pin`."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .card import SimulatedCard

_EIO = 5
_DMA_FROM = 32  # An RP2 moves this many bytes or more by DMA, which alone can overrun.


class SPI:
    MSB = 0

    def __init__(self, card: "SimulatedCard") -> None:
        self.card = card

    def init(
        self,
        baudrate: "int | None" = None,
        *,
        polarity: int = 0,
        phase: int = 0,
        **_: "Any",
    ) -> None:
        self.card.baudrate = baudrate or self.card.baudrate
        self.card.mode = 2 * polarity + phase

    def write(self, buf: "Any") -> None:
        self.card.transfer(bytes(buf))

    def read(self, count: int, fill: int = 0) -> bytes:
        return bytes(self.card.transfer(bytes((fill,)) * count))

    def readinto(self, buf: "Any", fill: int = 0) -> None:
        buf[:] = self.card.transfer(bytes((fill,)) * len(buf))
        self._overrun(len(buf))

    def write_readinto(self, source: "Any", target: "Any") -> None:
        target[:] = self.card.transfer(bytes(source))
        self._overrun(len(target))

    def _overrun(self, count: int) -> None:
        if self.card.faults.rx_overruns and count >= _DMA_FROM:
            self.card.faults.rx_overruns -= 1
            raise OSError(_EIO)


class ChipSelect:
    OUT = 1

    def __init__(self, card: "SimulatedCard") -> None:
        self.card = card

    def init(self, mode: int = OUT, *, value: int = 1) -> None:
        self(value)

    def __call__(self, level: "int | None" = None) -> int:
        if level is not None:
            self.card.select(not level)
        return int(not self.card.selected)

    value = __call__
