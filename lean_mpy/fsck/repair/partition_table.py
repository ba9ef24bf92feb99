"""Putting back a partition table that was lost, or one of a GPT's two copies."""

from ...errors import EIO, EROFS, error
from ...formatting.identify import lost_volume
from ...formatting.target import choose_uuid, write_mbr, write_protective_mbr
from ...lean.superblock import PARTITION_TYPES
from ...platform.runtime import const
from ...storage.disk import Disk
from ...storage.gpt import list_gpt
from ...storage.partition import list_partitions
from ..finding import Finding
from .gpt_copies import damaged_copy, restore_copy

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...platform.protocols import Device


def _require_writable(device: Disk) -> None:
    if device.refusal(False):
        raise error(EROFS, device.refusal(False))


def check_gpt(bdev: "Device", repair: bool) -> "list[Finding]":
    device = Disk(bdev)
    partitions = list_partitions(device)
    if not partitions or isinstance(partitions[0][1], int):
        return []
    sector = damaged_copy(device)
    if not sector:
        return []
    finding = Finding(
        "partition table", 0, "", "the copy of the GPT at sector %d is damaged" % sector
    )
    if repair:
        _require_writable(device)
        restore_copy(device, sector)
        finding.repaired = True
    return [finding]


def _gpt_lists(device: Disk, first: int) -> bool:
    try:
        return first in [partition[2] for partition in list_gpt(device)]
    except OSError as fault:
        if fault.errno != EIO or device.failed:
            raise
        return False


def check_lost_table(bdev: "Device", repair: bool) -> "list[Finding]":
    device = Disk(bdev)
    volume = lost_volume(device)
    if not volume:
        return []
    message = "the partition table is lost; the volume starts at sector %d" % volume.first
    finding = Finding("partition table", 0, "", message)
    if repair:
        _require_writable(device)
        if _gpt_lists(device, volume.first):
            if sector := damaged_copy(device):
                restore_copy(device, sector)
            write_protective_mbr(device)
        else:
            disk_id = choose_uuid(device, None)
            write_mbr(device, PARTITION_TYPES[0], volume.first, volume.sectors, disk_id)
        device.sync()
        finding.repaired = True
    return [finding]
