"""`machine.UART`. It receives what the test supplies, and what it sends goes nowhere."""

import io

from .. import clock, plan
from ..hardware import card, elapsed_us
from ..supplies import as_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_POLL = 3
_POLL_IN = 1
_POLL_OUT = 4
_EINVAL = 22
_SECOND_US = 1_000_000


class _Port:
    """Every `UART` with the same number shares one."""

    def __init__(self, supply: "dict[str, Any]") -> None:
        self.supply = supply
        self.received = b""
        self.room = 256
        self.irq: tuple[Callable[[Any], object], UART] | None = None
        self.alarm = clock.Alarm(self._arrive)
        # What came before the port was opened is lost, unless it was to be there from the start.
        self.index = int(elapsed_us() // _SECOND_US) if "cycle" in supply else 0
        while 0 < self._message()[0] <= elapsed_us():
            self.index += 1
        self._expect()

    def _message(self) -> "tuple[float, str]":
        """A list gives one message each second, as a GPS receiver does."""
        if "cycle" in self.supply:
            cycle = self.supply["cycle"]
            return (self.index + 1) * _SECOND_US, cycle[self.index % len(cycle)]
        changes = self.supply.get("changes", ())
        return changes[self.index] if self.index < len(changes) else (clock.NEVER, "")

    def _expect(self) -> None:
        self.alarm.set(max(self._message()[0] - plan.booted_at_us, card.now_us))

    def _arrive(self) -> None:
        # A message comes all at once, so it is kept whole if the buffer has any room.
        if len(self.received) < self.room:
            self.received += bytes.fromhex(self._message()[1])
        if self.irq:
            clock.schedule(*self.irq)
        self.index += 1
        self._expect()


_ports: "dict[int, _Port]" = {}


class UART(io.IOBase):
    INV_TX, INV_RX, INV_CTS, INV_RTS = 1, 2, 8, 64
    CTS, RTS = 1, 2
    IRQ_RX, IRQ_TXIDLE, IRQ_RXIDLE, IRQ_BREAK = 16, 32, 64, 512

    def __init__(self, id: int, *args: "Any", **options: "Any") -> None:
        if id not in _ports:
            _ports[id] = _Port(plan.uart.get(str(id), {}))
        self._port = _ports[id]
        self._baudrate = 115_200
        self._timeout_ms = 0
        self.init(*args, **options)

    def init(
        self,
        baudrate: "int | None" = None,
        bits: int = 8,
        parity: "int | None" = None,
        stop: int = 1,
        *,
        tx: object = None,
        rx: object = None,
        rts: object = None,
        cts: object = None,
        txbuf: "int | None" = None,
        rxbuf: "int | None" = None,
        timeout: "int | None" = None,
        timeout_char: "int | None" = None,
        invert: "int | None" = None,
        flow: "int | None" = None,
    ) -> None:
        self._baudrate = baudrate or self._baudrate
        self._timeout_ms = self._timeout_ms if timeout is None else timeout
        self._port.room = rxbuf or self._port.room

    def deinit(self) -> None:
        self._port.received = b""
        self._port.irq = None

    def any(self) -> int:
        clock.poll()
        return len(self._port.received)

    def _take(self, measure: "Callable[[bytes], int]") -> "bytes | None":
        """`measure` says how many bytes make the read complete, or 0 if more are needed."""
        port = self._port
        clock.poll()
        if self._timeout_ms and not measure(port.received):
            clock.sleep(self._timeout_ms * 1000, lambda: measure(port.received))
        count = measure(port.received) or len(port.received)
        data, port.received = port.received[:count], port.received[count:]
        return data or None

    def read(self, nbytes: int = -1) -> "bytes | None":
        if nbytes < 0:
            return self._take(len)
        return self._take(lambda data: nbytes if len(data) >= nbytes else 0) if nbytes else b""

    def readline(self) -> "bytes | None":  # type: ignore
        return self._take(lambda data: data.find(b"\n") + 1)

    def readinto(self, buf: "Any", nbytes: "int | None" = None) -> "int | None":
        data = self.read(len(buf) if nbytes is None else min(nbytes, len(buf)))
        return io.BytesIO(data).readinto(buf) if data else None  # type: ignore

    def write(self, buf: "Any") -> int:
        count = len(as_bytes(buf))
        clock.spend(count * 10e6 / self._baudrate)
        return count

    def flush(self) -> None:
        pass

    def sendbreak(self) -> None:
        pass

    def txdone(self) -> bool:
        return True

    def irq(
        self,
        handler: "Callable[[UART], object] | None" = None,
        trigger: int = 0,
        hard: bool = False,
    ) -> None:
        on_receipt = trigger & (self.IRQ_RX | self.IRQ_RXIDLE)
        self._port.irq = (handler, self) if handler and on_receipt else None

    def ioctl(self, request: int, flags: int) -> int:
        """For `select` and `asyncio`."""
        if request != _POLL:
            return -_EINVAL
        return flags & (_POLL_OUT | (_POLL_IN if self._port.received else 0))
