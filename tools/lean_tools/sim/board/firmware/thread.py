"""`_thread`. Threads take turns, changing when one sleeps, polls, loops or waits for a lock."""

import _thread as _real
from _thread import exit, get_ident  # noqa: F401

from .. import clock as _clock
from ..hardware import crash as _crash

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_STACK = 1 << 20
_cpu = _clock.cpu


class LockType:
    _held = False

    def acquire(self, waitflag: int = 1, timeout: float = -1) -> bool:
        """MicroPython ignores `timeout`."""
        if self._held and not waitflag:
            _clock.poll()
            return False
        if self._held:
            _clock.wait(_clock.NEVER, lambda: not self._held)
        self._held = True
        return True

    def release(self) -> None:
        if not self._held:
            raise RuntimeError("the lock is not held")
        self._held = False

    def locked(self) -> bool:
        return self._held

    __enter__ = acquire

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        self.release()


def allocate_lock() -> LockType:
    return LockType()


def stack_size(size: int = 0) -> int:
    """A size that suits a board is too small for the host's wider words."""
    return 0


def start_new_thread(
    function: "Callable[..., object]", args: "Any", kwargs: "dict[str, Any] | None" = None
) -> int:
    thread = _clock.Thread()

    def live() -> None:
        thread.turn.acquire()
        try:
            function(*args, **(kwargs or {}))
        except SystemExit:
            pass
        except BaseException as fault:
            _crash(fault)
        _cpu.threads.remove(thread)
        _cpu.running = _clock.next_thread()
        _cpu.running.turn.release()

    _cpu.threads.insert(0, thread)
    _real.stack_size(_STACK)
    return _real.start_new_thread(live, ())
