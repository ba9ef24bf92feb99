"""The checker: `check(bdev)` lists what is wrong, and `check(bdev, repair=True)` mends it."""

from ..platform.loading import LoadedCode
from ..platform.runtime import const
from .finding import Finding

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Progress

__all__ = ("Finding", "check")


def check(
    bdev: "Device",
    repair: bool = False,
    *,
    partition: "int | None" = None,
    surface: bool = False,
    progress: "Progress" = None,
    memory: int = 16384,
) -> "list[Finding]":
    """Check a volume that is not mounted. Without `repair`, nothing is written.

    A pending journal is no fault: the volume is judged as the next mount would see it.
    `surface` reads every block to find bad ones. `memory` bounds the checker's tables, in
    bytes on a board; less of it means more passes over the tree.
    """
    with LoadedCode(borrowed=True):
        from .checker import Checker

        return Checker(bdev, partition, surface, progress, memory).run(repair)
