"""The wires to an SD card: chip select, one command, one wait.

No method here calls another, so each costs its caller one frame of a board's small stack. Each
keeps its locals few, because MicroPython takes a larger frame from the heap, which is slow.
"""

from struct import pack_into

from .crc import crc7
from .runtime import board_ticks_ms, const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from .protocols import Bus, ChipSelect

_GO_IDLE = const(0)
_STOP_READING = const(12)

_IDLE = const(0xFF)
_COMMAND_MARK = const(0x40)
_RESPONSE_BELOW = const(0x80)
_JUNK_FROM = const(0x3F)  # Some cards send 0x7F or 0x3F before they answer CMD12.
_RESPONSE_POLLS = const(16)

# CMD13 with room for its answer. In one transfer, Ctrl-C cannot come between the two.
ASK_STATUS = b"\xff\x4d\0\0\0\0\x0d" + b"\xff" * 19
_ANSWER_FROM = const(8)
_NO_STATUS = const(0xFFFF)

_FEED_MS = const(50)
_READY_MS = const(100)
_LONG_WAIT_MS = const(10)
_POLLS_PER_TICK = const(8)
_TICKS_MASK = const(0x3FFFFFFF)


class Link:
    def __init__(
        self,
        spi: "Bus",
        cs: "ChipSelect",
        ticks_ms: "Callable[[], int] | None",
        on_wait: "Callable[[], object] | None",
    ) -> None:
        self._spi = spi
        self._cs = cs
        self._ticks = ticks_ms or board_ticks_ms
        self._on_wait = on_wait
        self._fed_at = 0
        self._answer = bytearray(len(ASK_STATUS))
        self._seen = bytearray(1)  # The last byte from the card.
        self._packet = bytearray(b"\xff" * 8)  # A command, with an idle byte on either side.

    def _set_clock(self, baudrate: int) -> None:
        self._spi.init(baudrate=baudrate, polarity=0, phase=0, bits=8)
        self._spi.readinto(self._seen, _IDLE)  # The lines settle while the card is not selected.

    def _release(self) -> None:
        self._cs(1)
        self._spi.readinto(self._seen, _IDLE)  # The card lets go of MISO only on a clock.

    def _get(self) -> int:
        self._spi.readinto(self._seen, _IDLE)
        return self._seen[0]

    def _command(self, command: int, argument: int) -> int:
        """Send a command once the card is ready. Returns its R1 response, or 0xFF for none."""
        seen = self._seen
        # A busy card sends zeros, which would pass for success. Before CMD0 the line may
        # float, and before CMD12 it carries data.
        if command != _GO_IDLE and command != _STOP_READING:
            self._spi.readinto(seen, _IDLE)
            if seen[0] != _IDLE:
                since = self._ticks()
                while (self._ticks() - since) & _TICKS_MASK <= _READY_MS and seen[0] != _IDLE:
                    self._spi.readinto(seen, _IDLE)
                self._spi.readinto(seen, _IDLE)
                if seen[0] != _IDLE:
                    return _IDLE
        self._packet[1] = _COMMAND_MARK | command
        pack_into(">I", self._packet, 2, argument)
        self._packet[6] = crc7(self._packet, 1, 6)
        self._spi.write(self._packet)  # No response comes during its last byte, but junk may.
        polls = _RESPONSE_POLLS
        while polls:
            polls -= 1
            self._spi.readinto(seen, _IDLE)
            if seen[0] < (_JUNK_FROM if command == _STOP_READING else _RESPONSE_BELOW):
                return seen[0]
        return _IDLE

    def _status(self) -> int:
        """What a ready card answered to `ASK_STATUS`: 0 if all is well."""
        answer = self._answer
        for at in range(_ANSWER_FROM, len(answer) - 1):
            if answer[at] < _RESPONSE_BELOW:
                return answer[at] << 8 | answer[at + 1]
        return _NO_STATUS

    def _feed(self) -> None:
        """So that `on_wait` is reached in long work too, in which no single wait is long."""
        if self._on_wait and (self._ticks() - self._fed_at) & _TICKS_MASK >= _FEED_MS:
            self._fed_at = self._ticks()
            self._on_wait()

    def _wait(self, for_idle: bool, limit_ms: int) -> bool:
        """Wait for the end of busy, or else for a byte that is not idle. False if time ran out."""
        seen = self._seen
        polls = since = waited = 0
        while True:
            self._spi.readinto(seen, _IDLE)
            if (seen[0] == _IDLE) is for_idle:
                return True
            polls += 1
            if polls % _POLLS_PER_TICK:
                continue
            if waited > limit_ms:  # Only after a further look, in case we were the ones held up.
                return False
            if polls == _POLLS_PER_TICK:
                since = self._ticks()
            waited = (self._ticks() - since) & _TICKS_MASK
            if waited > _LONG_WAIT_MS and self._on_wait:
                self._on_wait()
