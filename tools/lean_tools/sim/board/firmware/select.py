"""`select`, waiting on the simulated clock."""

import select as _real
from select import POLLERR, POLLHUP, POLLIN, POLLOUT  # noqa: F401

from .. import clock as _clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class poll:
    def __init__(self) -> None:
        self._poller: Any = _real.poll()
        self.register = self._poller.register
        self.unregister = self._poller.unregister
        self.modify = self._poller.modify

    def _wait(self, timeout: "int | None") -> None:
        if timeout == 0:
            _clock.poll()
            return
        us = _clock.NEVER if timeout is None or timeout < 0 else timeout * 1000
        _clock.sleep(us, lambda: self._poller.poll(0))

    def poll(self, timeout: "int | None" = -1) -> "list[Any]":
        self._wait(timeout)
        return self._poller.poll(0)

    def ipoll(self, timeout: "int | None" = -1, flags: int = 0) -> "Any":
        self._wait(timeout)
        return self._poller.ipoll(0, flags)
