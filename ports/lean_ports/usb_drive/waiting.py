"""Our turn may come in the middle of one of the program's own file calls."""

from ..runtime import board_ticks_ms, const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import TypeVar

    T = TypeVar("T")
    Steps = Generator[bool, None, T]  # Long work. After each step, it yields whether it must wait.

_EBUSY = const(16)
_TICKS_MASK = const(0x3FFFFFFF)


def ms_since(ticks: int) -> int:
    return (board_ticks_ms() - ticks) & _TICKS_MASK


def will_pass(fault: BaseException) -> bool:
    """Whether the file system was in use, or the program too deep in the stack."""
    return isinstance(fault, RuntimeError) or (isinstance(fault, OSError) and fault.errno == _EBUSY)


def patiently(call: "Callable[..., T]", *args: object) -> "Steps[T]":
    yield False
    while True:
        try:
            return call(*args)
        except (OSError, RuntimeError) as fault:
            if not will_pass(fault):
                raise
        yield True
