"""`gc`. A collection is slow, on a board and here, so a loop that makes one is slow too."""

import gc as _real
from gc import *  # noqa: F403  # type: ignore

from .. import clock as _clock


def collect() -> "int | None":  # type: ignore
    _clock.fill_step()
    return _real.collect()
