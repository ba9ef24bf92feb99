"""`vfs`, which tells the host where the card is mounted."""

import vfs as _real
from vfs import *  # noqa: F403  # type: ignore

from ..plan import note as _note
from ..plan import script as _script
from .fat import VfsFat  # type: ignore
from .fat import has_littlefs as _has_littlefs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

if not _script:  # It would reach the host's files.
    del VfsPosix  # noqa: F821  # type: ignore


def mount(*what_and_where: "Any", **options: "Any") -> "Any":
    if not what_and_where:
        return _real.mount(**options)
    fs, where = what_and_where
    if not hasattr(fs, "mount") and not _has_littlefs(fs):
        fs = VfsFat(fs)
    _real.mount(fs, where, **options)
    _note("mounted", where)
