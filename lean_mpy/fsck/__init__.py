"""The checker: `check(bdev)` lists what is wrong, and `check(bdev, repair=True)` mends it."""

from ..errors import ENODEV, EOPNOTSUPP, EROFS, error
from ..lean import mounting
from ..lean.volume import LeanVolume
from ..platform.runtime import const
from ..storage.disk import start_device
from . import table
from .checker import Checker
from .report import Finding, Report
from .retrying import Retrying

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

__all__ = ("Finding", "check")

_BUFFER_SIZE = 8192


def check(
    bdev: "Any",
    repair: bool = False,
    *,
    partition: "int | None" = None,
    surface: bool = False,
    progress: "Callable[[int, int], object] | None" = None,
    memory: int = 16384,
) -> "list[Finding]":
    """Check a volume that is not mounted. Without `repair`, nothing is written.

    A pending journal is no fault: the volume is judged as the next mount would see it.
    `surface` reads every block to find bad ones. `memory` bounds the checker's tables, in
    bytes on a board; less of it means more passes over the tree.
    """

    start_device(bdev)

    def checker(repairing: bool) -> Checker:
        device = Retrying(bdev)
        volume = mounting.open_volume(device, partition, _BUFFER_SIZE, not repair)
        device.disk = volume.cache.disk
        if not isinstance(volume, LeanVolume):
            raise error(EOPNOTSUPP, "only LEAN 1.0 can be checked")
        if repair:
            volume.readonly = volume.disk.refusal(False)  # A lost journal is no reason here.
            if volume.readonly:
                raise error(EROFS, volume.readonly)
        return Checker(volume, Report(repairing), memory, surface, progress)

    try:
        before, first = [], checker(False)
    except OSError as fault:
        before = table.check(bdev, repair) if fault.errno == ENODEV else []
        if not before:
            raise
        if not repair:
            return before
        first = checker(False)
    found = first.inspect()
    if not repair or not (found or first.pending):
        return before + found
    del first
    mended = checker(True).repair(found)
    left = checker(False).inspect() if mended else []
    if left:
        checker(True).mark_unsound()
    for finding in mended:
        finding.repaired = True
    return before + [f for f in mended if f.key not in [other.key for other in left]] + left
