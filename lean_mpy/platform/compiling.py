"""A board that imports source: the compiler's garbage would leave no gap for a cache."""

import gc

from .runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_SHARE_OF_HEAP = const(50)  # 4 KB on a Pico.
_SMALL_HEAP = const(1 << 21)  # A larger one has gaps to spare, and takes long to collect.


def collect_often() -> "Callable[[], object] | None":
    """Returns what puts the user's own setting back."""
    heap = gc.mem_free() + gc.mem_alloc()  # type: ignore
    if not hasattr(gc, "threshold") or heap >= _SMALL_HEAP:
        return None
    old = gc.threshold()  # type: ignore
    gc.threshold(heap // _SHARE_OF_HEAP)  # type: ignore
    return lambda: gc.threshold(old)  # type: ignore
