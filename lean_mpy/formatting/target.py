"""What every mkfs does around its own format: choose the place, wipe the old, write the table."""

import hashlib
import os
import time
from struct import pack_into

from ..errors import EINVAL, EIO, EROFS, error
from ..layout.mbr import BOOT_SIGNATURE, MBR_ENTRY_SIZE, MBR_SIGNATURE, MBR_TABLE, MBR_TYPE
from ..platform.runtime import const, ticks_ms
from ..storage import gpt
from ..storage.device import start_device
from ..storage.disk import Disk
from ..storage.logical import walk_logical
from ..storage.partition import EXTENDED_TYPES, TYPE_GPT, list_partitions, select
from .identify import UNFINISHED_MARK, window
from .superblock_copies import SEARCH_END, find_copies

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device

    Types = tuple[int, bytes]  # A format's partition type in an MBR, and in a GPT.

_TABLE_FROM_BYTES = 64 << 20
_ALIGNMENT = 4 << 20  # A card's allocation unit.
_MBR_DISK_ID = 440
_NO_CHS = b"\xfe\xff\xff"


def choose_uuid(disk: Disk, given: "bytes | None") -> bytes:
    """Random if the port can be; the clock and the old superblock stand in where it cannot."""
    if given is not None:
        if len(given) != 16:
            raise error(EINVAL, "a UUID is 16 bytes")
        return bytes(given)
    mix = hashlib.sha256(repr((time.time_ns(), ticks_ms(), getattr(disk.bdev, "cid", 0))).encode())
    if hasattr(os, "urandom"):
        mix.update(os.urandom(16))
    old = bytearray(disk.sector_size)
    for sector in range(min(3, disk.sectors)):
        disk.read_if_sound(sector, old)
        mix.update(old)
    uuid = bytearray(mix.digest()[:16])
    uuid[6] = uuid[6] & 0x0F | 0x40
    uuid[8] = uuid[8] & 0x3F | 0x80
    return bytes(uuid)


def zero_buffer(sector_size: int) -> memoryview:
    """As long a run of zeros as the heap can spare, up to 16 KiB."""
    size = 16384
    while True:
        try:
            return memoryview(bytearray(size))
        except MemoryError:
            if size == sector_size:
                raise
            size //= 2


def write_zeros(disk: Disk, first: int, count: int, zeros: memoryview) -> None:
    run = len(zeros) // disk.sector_size
    for done in range(0, count, run):
        disk.write(first + done, zeros[: min(run, count - done) * disk.sector_size])


def write_mbr(disk: Disk, kind: int, first: int, count: int, disk_id: bytes) -> None:
    boot = bytearray(disk.sector_size)
    boot[_MBR_DISK_ID : _MBR_DISK_ID + 4] = disk_id[:4]
    pack_into("<B3sB3sII", boot, MBR_TABLE, 0, _NO_CHS, kind, _NO_CHS, first, count)
    boot[MBR_SIGNATURE : MBR_SIGNATURE + 2] = BOOT_SIGNATURE
    disk.write(0, boot)


def write_protective_mbr(device: Disk) -> None:
    write_mbr(device, TYPE_GPT, 1, min(device.sectors - 1, 0xFFFFFFFF), bytes(4))


def write_table(device: Disk, disk: Disk, table: str, types: "Types", uuid: bytes) -> None:
    """Make `disk` the only partition of `device`."""
    if table == "gpt":
        gpt.write_table(device, types[1], disk.first, disk.sectors, uuid)
        write_protective_mbr(device)
    else:
        write_mbr(device, types[0], disk.first, disk.sectors, uuid)
    device.sync()


class Target:
    """The place for a new volume, as `disk`. Nothing is written before `wipe`."""

    def __init__(self, bdev: "Device", partition: "int | str | None") -> None:
        start_device(bdev)
        device = self.device = Disk(bdev)
        if not device.writable:
            raise error(EROFS, device.refusal(False))
        size = device.sectors * device.sector_size
        if partition is None:
            partition = size >= _TABLE_FROM_BYTES
        if partition is True:
            partition = "mbr" if device.sectors <= 1 << 32 else "gpt"
        self.partition = partition
        self.disk = window(device, 0, device.sectors)
        if partition in ("mbr", "gpt"):
            first = (_ALIGNMENT if size >= _TABLE_FROM_BYTES else 32768) // device.sector_size
            tail = gpt.table_sectors(device) if partition == "gpt" else 0
            self.disk = window(device, first, device.sectors - first - tail)
            if partition == "mbr" and self.disk.sectors >> 32:
                raise error(EINVAL, "the device is too large for an MBR")
        elif isinstance(partition, int) and partition > 0:
            select(self.disk, partition, ())
        elif partition is not False:
            raise ValueError('partition must be None, False, "mbr", "gpt" or a number from 1')
        self.whole = not partition or isinstance(partition, str)

    def wipe(self, mark: int = 1) -> None:
        """Make sure that nothing old mounts, in an order that is safe at every cut.

        Until the new volume covers it, sector `mark` tells `mount(mkfs=True)` to start again.
        """
        self.mark = mark
        device = self.device
        places = [self.disk]
        if self.whole:
            places.append(device)
            try:
                places += [window(device, p[2], p[3]) for p in list_partitions(device)]
            except OSError as fault:
                if fault.errno != EIO or device.failed:  # A damaged table is about to go anyway.
                    raise
        zeros = zero_buffer(device.sector_size)
        for disk in places:
            # Backups first: one that outlived the wipe would mount the ruins.
            found = list(find_copies(disk, False))
            offsets = [old.backup << old.shift for old in found] + [old.offset for old in found]
            for offset in sorted(set(offsets), reverse=True):
                if offset // disk.sector_size < disk.sectors:
                    write_zeros(disk, offset // disk.sector_size, 1, zeros)
                    disk.sync()
        self._write_mark()
        for disk in places:
            if disk.sectors > 0:
                write_zeros(disk, 0, 1, zeros)
                disk.sync()
        for disk in places[: 2 if self.disk.first and self.whole else 1]:
            count = min(-(-SEARCH_END // disk.sector_size), disk.sectors)
            before = min(self.disk.first + mark - disk.first, count)
            write_zeros(disk, 0, before, zeros)
            write_zeros(disk, before + 1, count - before - 1, zeros)
            write_zeros(disk, disk.sectors - 1, 1, zeros)  # A GPT's second header.
            disk.sync()

    def _write_mark(self) -> None:
        self.disk.write(
            self.mark, UNFINISHED_MARK + bytes(self.disk.sector_size - len(UNFINISHED_MARK))
        )
        self.disk.sync()

    def finish(self, types: "Types", uuid: bytes) -> None:
        """Take the mark away, unless the volume has covered it, and enter it in the table."""
        self.disk.sync()
        self.disk.read(self.mark, self.disk.spare)
        if self.disk.spare.startswith(UNFINISHED_MARK):
            self.disk.write(self.mark, bytes(self.disk.sector_size))
            self.disk.sync()
        self.enter_in_table(types, uuid)

    def enter_in_table(self, types: "Types", uuid: bytes) -> None:
        device = self.device
        if isinstance(self.partition, str):
            write_table(device, self.disk, self.partition, types, uuid)
        elif self.partition:
            old = [p[1] for p in list_partitions(device) if p[0] == self.partition][0]
            if old in types:
                return
            if isinstance(old, int):
                self._set_mbr_type(self.partition, types[0])
            else:
                gpt.set_type(device, self.partition, types[1])
            device.sync()

    def _set_mbr_type(self, number: int, kind: int) -> None:
        device = self.device
        table, index = 0, number - 1
        for _, extended, first, count in list_partitions(device):
            if isinstance(extended, int) and bytes((extended,)) in EXTENDED_TYPES:
                for sector, logical in walk_logical(device, first, count):
                    if logical[0] == number:
                        table, index = sector, 0
        boot = bytearray(device.sector_size)
        device.read(table, boot)
        boot[MBR_TABLE + index * MBR_ENTRY_SIZE + MBR_TYPE] = kind
        device.write(table, boot)
