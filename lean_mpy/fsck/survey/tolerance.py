"""Calls that may meet damage, or a full card, without ending the check."""

from ...errors import EIO, ENOSPC
from ...platform.runtime import const
from ...storage.cache import FRESH

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from typing_extensions import TypeVarTuple, Unpack

    from ...lean.volume import LeanVolume
    from ...platform.runtime import T

    Ts = TypeVarTuple("Ts")


def attempt(
    volume: "LeanVolume", action: "Callable[[Unpack[Ts]], T]", *args: "Unpack[Ts]"
) -> "T | None":
    """Return None if it meets damage or a bad sector, provided that the device still works."""
    disk = volume.disk
    try:
        return action(*args)
    except OSError as fault:
        if fault.errno != EIO or disk.failed:
            raise
        disk.check_identity(True)
        return None


def make_readable(volume: "LeanVolume", sector: int) -> None:
    """Fill a sector that cannot be read with zeros, which a card answers by moving it."""
    if not attempt(volume, volume.cache.read, sector):
        volume.cache.begin(1)
        volume.cache.change(sector, FRESH)


def if_room(
    volume: "LeanVolume", action: "Callable[[Unpack[Ts]], object]", *args: "Unpack[Ts]"
) -> bool:
    """Make a change that takes blocks. Returns whether there were enough."""
    try:
        action(*args)
        done = True
    except OSError as fault:
        if fault.errno != ENOSPC or volume.disk.failed:
            raise
        done = False
    volume.sync()
    volume.nodes.clear()  # The checker changes inodes behind their backs.
    volume.index = None
    return done
