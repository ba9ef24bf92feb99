"""The card, which also keeps the time, and the end of a boot."""

import io
import os
import sys

from lean_ports.image import ImageDevice

from .. import Faults, SimulatedCard, Timing
from . import plan

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any, NoReturn

_IOCTL_SYNC = 3


class _Image(ImageDevice):
    on_write: "Callable[[int, Any], None] | None" = None

    def __init__(self) -> None:
        super().__init__(plan.image)
        self._store = self.writeblocks
        self.writeblocks = self._write_watched

    def _write_watched(self, sector: int, buf: "Any") -> None:
        if self.on_write:
            self.on_write(sector, buf)
        self._store(sector, buf)


class _Card(SimulatedCard):
    def cut_power(self) -> None:
        halt("cut")


def _make_card() -> _Card:
    timing = {name: plan.settings.pop(name) for name in dir(Timing) if name in plan.settings}
    return _Card(image, timing=Timing(**timing), faults=Faults(**plan.settings))


image = _Image()
card = _make_card()


def elapsed_us() -> float:
    """Since the start of the run, which may have had several boots."""
    return plan.booted_at_us + card.now_us


def halt(reason: str, message: str = "") -> "NoReturn":
    """Stop the processor. An exception would not do: a logger may catch them all."""
    image.on_write = None
    if reason in ("cut", "end", "error"):
        card.remove()
    image.ioctl(_IOCTL_SYNC, 0)  # Through a reset the card has power, and tears nothing.
    carried = plan.carried
    carried["elapsed_us"] = elapsed_us()
    carried["clock_us"] += int(card.now_us)
    if carried["armed"]:
        carried["sectors"], carried["bytes"] = card.faults.cut_at_sector, card.faults.cut_after
    plan.note("halt", reason, message, carried)
    while True:
        os.system("kill -KILL $PPID")


def crash(fault: BaseException) -> "NoReturn":
    trace: Any = io.StringIO()
    sys.print_exception(fault, trace)  # type: ignore
    halt("error", trace.getvalue())
