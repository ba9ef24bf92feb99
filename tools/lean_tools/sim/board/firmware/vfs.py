"""`vfs`, which tells the host where the card is mounted."""

import vfs as _real
from vfs import *  # noqa: F403  # type: ignore

from ..plan import note as _note
from ..plan import script as _script

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

if not _script:  # It would reach the host's files.
    del VfsPosix  # noqa: F821  # type: ignore


def mount(*what_and_where: "Any", **options: "Any") -> "Any":
    result = _real.mount(*what_and_where, **options)
    if what_and_where:
        _note("mounted", what_and_where[1])
    return result
