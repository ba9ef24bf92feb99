"""An SD card on a bus: its clock, its socket and its power. protocol.py is what it says."""

from ..faults import Faults, Noise, PowerCut, Timing
from .bus import SPI, ChipSelect
from .flash import Flash
from .protocol import Controller
from .registers import make_cid, make_csd

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

KINDS = ("sdsc1", "sdsc2", "sdhc", "mmc")  # An "sdhc" card above 32 GiB is SDXC.
_IOCTL_COUNT = 4


class SimulatedCard:
    """Keeps its sectors on `device`. Give its `spi` and `cs` to a driver.

    It answers a breach of the protocol as a strict card would, and lists it in `violations`.
    """

    def __init__(
        self,
        device: "Any",
        kind: str = "sdhc",
        *,
        serial: int = 1,
        timing: "Timing | None" = None,
        faults: "Faults | None" = None,
    ) -> None:
        if kind not in KINDS:
            raise ValueError("kind must be one of " + ", ".join(KINDS))
        self.kind = kind
        self.timing = timing or Timing()
        self.faults = faults or Faults()
        self.noise = Noise(serial)
        self.spi = SPI(self)
        self.cs = ChipSelect(self)
        self.now_us = 0.0
        self.baudrate = 400_000
        self.mode = 0
        self.selected = False
        self.bytes_moved = 0
        self.commands: dict[int, int] = {}
        self.violations: list[str] = []
        self.powered = True
        self.insert(device, serial)

    def ticks_ms(self) -> int:
        """The virtual clock, for a driver's deadlines."""
        return int(self.now_us // 1000) & 0x3FFFFFFF

    def insert(self, device: "Any" = None, serial: "int | None" = None) -> None:
        """Put the same card back, or another."""
        if device is not None:
            self.device = device
            self.flash = Flash(self)
        if serial is not None:
            self.cid = make_cid(serial)
        self.csd, self.sectors = make_csd(self.kind == "sdhc", self.device.ioctl(_IOCTL_COUNT, 0))
        self.controller: Controller | None = Controller(self)

    def remove(self) -> None:
        if self.controller:
            self.controller.tear()
        self.controller = None

    def cut_power(self) -> None:
        self.remove()
        self.powered = False
        raise PowerCut

    def power_on(self) -> None:
        self.remove()
        self.powered = True
        self.selected = False
        self.insert()

    def select(self, selected: bool) -> None:
        if self.selected and not selected and self.controller:
            self.controller.deselect()
        self.selected = selected

    def violation(self, what: str) -> None:
        if what not in self.violations:
            self.violations.append(what)

    def transfer(self, sent: bytes) -> bytearray:
        """One call on the bus, which moves the virtual clock on."""
        self.now_us += self.timing.call_us
        byte_us = 8e6 / self.baudrate
        faults = self.faults
        received = bytearray()
        while len(received) < len(sent):
            run = b""
            if self.controller and self.selected and not self.mode and not faults.miso:
                most = len(sent)
                for limit in (faults.remove_after, faults.cut_after):
                    if limit is not None:
                        most = min(most, len(received) + limit)
                run = self.controller.bulk(sent, len(received), most)
            if run:
                self._count(len(run))
            else:
                run = bytes((self.exchange(sent[len(received)]),))
            self.now_us += len(run) * byte_us
            received += run
        return received

    def exchange(self, byte: int) -> int:
        """One byte each way. An emulator calls this, and sets `now_us` and `baudrate` itself."""
        faults = self.faults
        if faults.cut_after == 0 or not self.powered:
            faults.cut_after = None
            self.cut_power()
        if faults.remove_after == 0:
            faults.remove_after = None
            self.remove()
        self._count(1)
        controller = self.controller
        reply = 0xFF
        if controller and not self.selected:
            controller.clocks += 8
        elif controller and self.mode in (1, 2):
            self.violation("wrong SPI mode")
        elif controller:
            reply = controller.exchange(byte)
        if faults.miso == "random":
            return self.noise.below(256)
        if faults.miso == "low until CMD0":
            return reply if controller and controller.in_spi_mode else 0
        return {"low": 0, "high": 0xFF}.get(faults.miso or "", reply)

    def _count(self, count: int) -> None:
        self.bytes_moved += count
        if self.faults.cut_after:
            self.faults.cut_after -= count
        if self.faults.remove_after:
            self.faults.remove_after -= count
