"""The parts of `rp2` that loggers use. A PIO program is taken, and does not run."""

from lean_tools.sim.board import clock
from lean_tools.sim.board.firmware.pins import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_country = "XX"


def bootsel_button() -> "int | None":
    return Pin("BOOTSEL").value()


def country(code: "str | None" = None) -> str:
    global _country
    _country = code or _country
    return _country


def asm_pio(**options: object) -> "Callable[[object], object]":
    return lambda program: program


class PIO:
    IN_LOW, IN_HIGH, OUT_LOW, OUT_HIGH = 0, 1, 2, 3
    SHIFT_LEFT, SHIFT_RIGHT = 0, 1
    JOIN_NONE, JOIN_TX, JOIN_RX = 0, 1, 2

    def __init__(self, id: int) -> None:
        pass

    def remove_program(self, program: object = None) -> None:
        pass


class StateMachine:
    def __init__(self, id: int, *args: object, **options: object) -> None:
        self._is_active = False

    def active(self, value: object = None) -> bool:
        self._is_active = self._is_active if value is None else bool(value)
        return self._is_active

    def get(self, buf: object = None, shift: int = 0) -> int:
        clock.poll()
        return 0

    rx_fifo = tx_fifo = get

    def init(self, *args: object, **options: object) -> None:
        pass

    put = exec = irq = restart = init
