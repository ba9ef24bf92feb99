"""A board that imports source: the compiler's garbage would leave no gap for a cache."""

import gc

from .runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_COLLECT_BYTES = const(4096)
_SMALL_HEAP = const(1 << 19)  # A larger one has gaps to spare, and takes long to collect.


def collect_often() -> "Callable[[], object] | None":
    """Returns what puts the user's own setting back."""
    if not hasattr(gc, "threshold") or gc.mem_free() + gc.mem_alloc() >= _SMALL_HEAP:  # type: ignore
        return None
    old = gc.threshold()  # type: ignore
    gc.threshold(_COLLECT_BYTES)  # type: ignore
    return lambda: gc.threshold(old)  # type: ignore
