"""`gc`. A collection is slow on a board, so a loop that makes one is slow here too."""

import gc as _real
from gc import *  # noqa: F403  # type: ignore

from .. import clock as _clock

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_ALWAYS = 20
_THEN_EVERY = 500


def _seldom(walk_heap: "Callable[[], Any]") -> "Callable[[], Any]":
    """The host's heap is large, and a loop that waits would spend minutes walking it."""
    calls, card_uses, result = 0, 0, None

    def call() -> "Any":
        nonlocal calls, card_uses, result
        calls = calls + 1 if card_uses == _clock.cpu.card_uses else 1
        card_uses = _clock.cpu.card_uses
        if calls <= _ALWAYS or not calls % _THEN_EVERY:
            result = walk_heap()
        _clock.fill_step()
        return result

    return call


collect = _seldom(_real.collect)
mem_free = _seldom(_real.mem_free)
mem_alloc = _seldom(_real.mem_alloc)
