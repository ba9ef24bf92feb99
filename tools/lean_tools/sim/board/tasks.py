"""Puts asyncio on the simulated clock. It must be imported before `time` is replaced."""

from . import clock
from .hardware import card

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_DAY_MS = 86_400_000


def adapt_asyncio() -> None:
    try:
        core: Any = __import__("asyncio").core
    except ImportError:
        return
    # Its queue, in C, stamps a ready task by the real clock: keep that in the past.
    start = core.ticks() + _DAY_MS
    wake_tasks = core.IOQueue.wait_io_event

    def wait_io_event(streams: "Any", ms: int) -> None:
        first = core._task_queue.peek()

        def has_work() -> bool:
            if streams.map:
                wake_tasks(streams, 0)
            return core._task_queue.peek() is not first

        if ms:
            clock.sleep(ms * 1000 if ms > 0 else clock.NEVER, has_work)
        else:
            clock.read(1000)
            has_work()

    core.ticks = lambda: start + int(card.now_us) // 1000
    core.IOQueue.wait_io_event = wait_io_event
