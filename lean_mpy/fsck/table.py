"""Putting back a partition table whose sector was lost."""

from ..errors import EROFS, error
from ..lean.superblock import PARTITION_TYPES
from ..lean.whole.identify import lost_volume
from ..lean.whole.target import choose_uuid, write_mbr, write_protective_mbr
from ..platform.runtime import const
from ..storage.disk import Disk
from .report import Finding

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any


def check(bdev: "Any", repair: bool) -> "list[Finding]":
    device = Disk(bdev)
    volume = lost_volume(device)
    if not volume:
        return []
    message = "the partition table is lost; the volume starts at sector %d" % volume.first
    finding = Finding("partition table", 0, "", message)
    if repair:
        if device.refusal(False):
            raise error(EROFS, device.refusal(False))
        header = bytearray(device.sector_size)
        if device.read_if_sound(1, header) and header.startswith(b"EFI PART"):
            write_protective_mbr(device)
        else:
            disk_id = choose_uuid(device, None)
            write_mbr(device, PARTITION_TYPES[0], volume.first, volume.sectors, disk_id)
        device.sync()
        finding.repaired = True
    return [finding]
