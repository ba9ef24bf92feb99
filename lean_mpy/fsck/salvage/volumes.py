"""A volume to salvage, opened as a mount would open it."""

from ...errors import EINVAL, EIO, ENODEV
from ...lean.mounting import open_volume
from ...lean.volume import LeanVolume
from ...platform.runtime import const
from ..survey.rereading import Retrying

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...platform.protocols import Device
    from ..ownership.claims import Claims

BUFFER_SIZE = const(65536)


class OtherFormat(Exception):
    """Its message is the format's name."""


class Remains:
    # With no superblock: all the inodes that were seen, and the blocks that are not blank.
    inodes: "list[int] | None" = None
    written: "Claims | None" = None

    def __init__(self, volume: LeanVolume, present: int) -> None:
        self.volume = volume
        self.present = present  # How many of its blocks the device has: an image may be cut short.


def open_remains(
    bdev: "Device", partition: "int | None", size: int, read_twice: bool
) -> "Remains | None":
    """`size` is how many bytes the device really has."""
    reader = Retrying(bdev, read_twice)
    try:
        volume = open_volume(reader, partition, BUFFER_SIZE, True)
    except OSError as fault:
        if fault.errno not in (EIO, ENODEV, EINVAL):
            raise
        return None
    if not isinstance(volume, LeanVolume):
        raise OtherFormat(volume.format)
    reader.disk = volume.disk
    size -= volume.disk.first * volume.disk.sector_size
    return Remains(volume, min(size >> volume.blocks.shift, volume.blocks.count))
