"""One operation at a time, and never half of one on the card."""

import time

from ..errors import EBUSY, EIO, error
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..platform.runtime import T
    from ..volume.volume import Volume

try:
    from _thread import allocate_lock, get_ident
except ImportError:
    from ..platform.threads import allocate_lock, get_ident


class Guard:
    def __init__(self) -> None:
        self.lock = allocate_lock()
        self.owner: int | None = None
        self.volume: Volume | None = None
        self.appender: object = None  # The file whose append was the last operation, if any.

    def run(self, action: "Callable[[Any, Any, Any], T]", a: "Any", b: "Any", c: "Any") -> "T":
        """Call `action(a, b, c)`. A fixed count of arguments needs no tuple."""
        if self.lock.locked():
            self._refuse_reentry()
        with self.lock:
            try:
                self.appender = None
                if self.volume:
                    self.volume.cache.in_step = False
                self.owner = get_ident()
                return action(a, b, c)
            except BaseException as fault:
                self._after(fault)
                raise
            finally:
                self.owner = None

    def _refuse_reentry(self) -> None:
        # A lock with no owner is being taken or released: by another thread, which will soon
        # get on with it, or by the code that this interrupt has stopped, which will not.
        for _ in range(1000):
            owner = self.owner
            if owner == get_ident():
                break
            if owner is not None or not self.lock.locked():
                return
            time.sleep(0.001)
        raise error(EBUSY, "the file system was re-entered from a callback")

    def _after(self, fault: BaseException) -> None:
        volume = self.volume
        if volume and not volume.broken:
            volume.broken = True  # First, in case this is interrupted too.
            cache = volume.cache
            # Refusals such as ENOENT and ENOSPC come between steps; only EIO comes within one.
            if not isinstance(fault, OSError) or cache.disk.failed:
                return
            if fault.errno == EIO and cache.in_step:
                return
            volume.record_damage()
            volume.broken = False
