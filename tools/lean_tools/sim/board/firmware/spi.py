"""`machine.SPI` and `machine.SDCard`. The card is wherever the program first resets one."""

from .. import clock, plan
from ..hardware import card
from ..supplies import as_bytes
from . import pins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CMD0 = b"\x40\0\0\0\0\x95"
_EIO = 5
_IOCTL_COUNT = 4
_SECTOR = 512
_cpu = clock.cpu


class _Bus:
    """Every `SPI` with the same number shares one."""

    def __init__(self) -> None:
        self.baudrate = 1_000_000
        self.polarity = self.phase = 0
        self.recent = b""  # A driver may send CMD0 a byte at a time.


class _Socket:
    bus: "_Bus | None" = None
    select: "pins.Line | None" = None


_buses: "dict[object, _Bus]" = {}
_socket = _Socket()


def _find_card(bus: _Bus, sent: bytes) -> None:
    """If this ends a CMD0, wire the card to this bus, and to the pin that fell last."""
    seen, bus.recent = bus.recent, (bus.recent + sent)[1 - len(_CMD0) :]
    start = (seen + sent).find(_CMD0)
    low = [line for line in pins.driven_low if plan.cs is None or line.name == str(plan.cs)]
    if start < 0 or start > len(seen) + 8 or not low:
        return
    if _socket.select:
        _socket.select.listener = None
    _socket.bus, _socket.select = bus, low[-1]
    low[-1].listener = card.cs
    card.cs(0)
    card.transfer(seen[start:])


def _transfer(bus: _Bus, sent: bytes, received: "Any") -> None:
    if bus is not _socket.bus or not card.selected:
        _find_card(bus, sent)
    is_for_the_card = bus is _socket.bus and card.selected
    _cpu.card_uses += is_for_the_card
    if longer_us := clock.act(not is_for_the_card):
        clock.wait(longer_us)
    if _socket.bus is bus or not _socket.bus:
        card.baudrate, card.mode = bus.baudrate, 2 * bus.polarity + bus.phase
        if received is None:
            card.spi.write(sent)
        else:
            card.spi.write_readinto(sent, received)
        clock.spend(0)
        return
    if received is not None:
        received[:] = b"\xff" * len(sent)
    clock.spend(card.timing.call_us + len(sent) * 8e6 / bus.baudrate)


class SPI:
    MSB, LSB = 0, 1
    card = card  # So that a script can pull it out, or change its faults.

    def __init__(self, id: object = 0, *args: "Any", **options: "Any") -> None:
        if id not in _buses:
            _buses[id] = _Bus()
        self._bus = _buses[id]
        self.init(*args, **options)

    def init(
        self,
        baudrate: "int | None" = None,
        *,
        polarity: "int | None" = None,
        phase: "int | None" = None,
        bits: int = 8,
        firstbit: int = MSB,
        sck: object = None,
        mosi: object = None,
        miso: object = None,
    ) -> None:
        bus = self._bus
        bus.baudrate = baudrate or bus.baudrate
        bus.polarity = bus.polarity if polarity is None else polarity
        bus.phase = bus.phase if phase is None else phase

    def __repr__(self) -> str:
        return "SPI(baudrate=%d, sck=%d)" % (self._bus.baudrate, id(self._bus))

    def deinit(self) -> None:
        pass

    def write(self, buf: "Any") -> None:
        _transfer(self._bus, as_bytes(buf), None)

    def read(self, nbytes: int, write: int = 0) -> bytes:
        buf = bytearray(nbytes)
        self.readinto(buf, write)
        return bytes(buf)

    def readinto(self, buf: "Any", write: int = 0) -> None:
        _transfer(self._bus, bytes((write,)) * len(buf), buf)

    def write_readinto(self, write_buf: "Any", read_buf: "Any") -> None:
        _transfer(self._bus, bytes(write_buf), read_buf)


class SoftSPI(SPI):
    def __init__(self, baudrate: int = 500_000, **options: "Any") -> None:
        super().__init__(repr(options.get("sck")), baudrate, **options)


class SDCard:
    """The ESP32's own driver, which reports a failure in its return value."""

    def __init__(
        self,
        slot: int = 1,
        width: int = 1,
        *,
        cd: object = None,
        wp: object = None,
        sck: object = None,
        cmd: object = None,
        data: object = None,
        miso: object = None,
        mosi: object = None,
        cs: object = None,
        freq: int = 20_000_000,
    ) -> None:
        self._freq = freq
        self._driver: Any = None

    def _started(self) -> "Any":
        from lean_ports import sdspi

        if not self._driver:
            select = pins.Pin("SD" if plan.cs is None else plan.cs, pins.Pin.OUT, value=1)
            self._driver = sdspi.SDCard(SPI("SD"), select, self._freq, shared=True)
        return self._driver

    def readblocks(self, block_num: int, buf: "Any") -> int:
        try:
            self._started().readblocks(block_num, buf)
        except OSError:
            return -_EIO
        return 0

    def writeblocks(self, block_num: int, buf: "Any") -> int:
        try:
            self._started().writeblocks(block_num, buf)
        except OSError:
            return -_EIO
        return 0

    def ioctl(self, op: int, arg: int) -> int:
        try:
            result = self._started().ioctl(op, arg)
        except OSError:
            return -1
        return -1 if result is None else result

    def info(self) -> "tuple[int, int]":
        return self._started().ioctl(_IOCTL_COUNT, 0) * _SECTOR, _SECTOR

    def deinit(self) -> None:
        self._driver = None
