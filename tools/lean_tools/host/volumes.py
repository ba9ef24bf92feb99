"""Finding out what a device holds, and opening it with the same code that runs on the board."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

from lean_mpy import LeanVfs
from lean_mpy.errors import EINVAL, EIO, ENODEV
from lean_mpy.ext2 import Ext2Vfs
from lean_mpy.formatting.identify import BLANK, UNKNOWN, describe
from lean_mpy.fsck import check
from lean_mpy.lany import LanyVfs
from lean_mpy.lean import resize as growth
from lean_mpy.platform.clock import Clock
from lean_mpy.storage.capacity import check_capacity as check_capacity
from lean_mpy.storage.disk import Disk
from lean_mpy.storage.logical import FIRST_LOGICAL
from lean_mpy.storage.partition import list_partitions, select
from lean_mpy.vfs.extended import Vfs
from lean_mpy.volume.absence import NoVolume

from ..problems import Problem, advised
from ..terminal import complain, human
from . import signatures
from .devices import CutOff, Device, ReadOnly, connect

FORMATS: dict[str, type[Vfs]] = {"lean": LeanVfs, "ext2": Ext2Vfs, "lany": LanyVfs}
SECTOR_SIZES = (512, 4096, 2048, 1024)  # The likeliest first.

_BUFFER_SIZE = 65536
_LEAN_BUFFER_SIZE = 2 << 20  # The rest is its index, which keeps large directories quick.
_FEWEST_SECTORS = 4
_LARGER_THAN_ANY_CARD = 1 << 47


@contextmanager
def open_device(image: str, writable: bool = False, create: bool = False) -> Iterator[Device]:
    """An image, a compressed one, a raw card or `board:`. It need not hold a volume."""
    with connect(image, writable, create) as device:
        if not device.is_card:
            device.sector_size = max(SECTOR_SIZES, key=lambda size: _evidence(device, size))
        yield device


def _evidence(device: Device, sector_size: int) -> int:
    """How well an image makes sense with this sector size, which it does not record."""
    device.sector_size = sector_size
    if device.size < sector_size * _FEWEST_SECTORS:
        return -1
    try:
        table = list_partitions(Disk(device))
    except OSError:
        return -1  # A GPT can be read with one size only.
    if not table:
        return _bare_evidence(device)
    fits = all((first + count) * sector_size <= device.size for _, _, first, count in table)
    if not fits and device.writable and sector_size != SECTOR_SIZES[0]:
        return -1  # It may be cut short, but we will not write on such a guess.
    return sum(_is_known(device, number) for number, *_ in table)


def _table(device: Device) -> list[Any]:
    """A damaged one counts as none."""
    try:
        return list_partitions(Disk(device))
    except OSError:
        return []


def _bare_evidence(device: Device) -> int:
    """With no table, the size matters only to a pending journal, which refuses a wrong one."""
    try:
        LeanVfs(device).mount(True, False)
    except OSError as fault:
        return -1 if fault.errno == EINVAL else 0
    return 0


def _is_known(device: Device, partition: int) -> bool:
    try:
        return bool(named_contents(device, partition))
    except (OSError, Problem):  # It is unreadable, or only holds the logical partitions.
        return False


def _disk(device: Device, partition: int | None) -> Any:
    disk = Disk(device)
    if partition:
        try:
            select(disk, partition, ())
        except OSError as fault:
            if fault.errno != ENODEV or not _table(device):
                raise
            raise Problem(f"{fault.strerror}: {device.path} holds {describe(disk)}") from None
    return disk


def span(device: Device, partition: int | None) -> range:
    """The bytes that a partition takes, or the whole device."""
    if not partition:
        return range(device.size)
    disk = _disk(device, partition)
    return range(disk.first * disk.sector_size, (disk.first + disk.sectors) * disk.sector_size)


def named_contents(device: Device, partition: int | None = None) -> str:
    """What is on a device, in words. "" means nothing that we know, which need not be nothing."""
    if device.size < device.sector_size * _FEWEST_SECTORS:
        return ""
    found = describe(_disk(device, partition))
    if found in (BLANK, UNKNOWN):
        return signatures.name(device, span(device, partition))
    return found


def _mount(device: Device, partition: int | None, readonly: bool) -> Any:
    disk = _disk(device, partition)
    for kind in FORMATS.values():
        if kind is LeanVfs:
            fs = LeanVfs(device, partition=partition, buffer_size=_LEAN_BUFFER_SIZE, verify=True)
        else:
            fs = kind(device, partition=partition, buffer_size=_BUFFER_SIZE)
        try:
            fs.mount(readonly, False)
            return fs
        except NoVolume:
            continue
    found = named_contents(device, partition) or describe(disk)
    raise _no_volume(device, found, partition)


def _no_volume(device: Device, found: str, partition: int | None = None) -> Problem:
    advice = signatures.advice(found, partition)
    where = f"partition {partition} of {device.path}" if partition else device.path
    return Problem(f"{where} holds no volume that leanfs reads: found {found}; {advice}")


def _mount_cut_short(device: Device, partition: int | None) -> Any:
    """Mount a volume that runs past the end of its device, or return None if it does not."""
    end = present = device.size
    device.pretend_size(_LARGER_THAN_ANY_CARD)
    try:
        fs = _mount(device, partition, True)
        end = offset_of(fs) + -(-size_of(fs) // device.sector_size) * device.sector_size
    except (OSError, Problem) as fault:
        starts = [first * device.sector_size for _, _, first, _ in _table(device)]
        if isinstance(fault, CutOff) or any(start >= present for start in starts):
            advice = "no file can be found: make a new image of the card"
            raise Problem(f"{device.path} is cut short so early that {advice}") from None
        return None
    finally:
        device.pretend_size(max(end, present))
    return fs if device.missing else None


def detect(device: Device, partition: int | None, readonly: bool) -> Any:
    """Mount whichever format is there."""
    if device.size < device.sector_size * _FEWEST_SECTORS:
        state = f"has only {device.size} bytes" if device.size else "is empty"
        raise Problem(f"{device.path} {state}, so it is not an image of a card")
    try:
        return _mount(device, partition, readonly)
    except OSError as fault:
        if fault.errno != EIO:
            raise
        if not (fs := _mount_cut_short(device, partition)):
            # An image inside an archive shows through, as a volume whose parts are out of place.
            if wrapper := signatures.name(device, span(device, None)):
                raise _no_volume(device, wrapper) from None
            raise
    if device.writable:
        state = f"cut short by {human(device.missing)}"
        raise ReadOnly(device.path, state, f"{advised('get', partition)} copies what is whole")
    return fs


def cut_short(device: Device) -> str:
    return f"{device.path} is cut short by {human(device.missing)}"


def require_lean(device: Device, partition: int | None, ext2_tool: str = "") -> Vfs:
    """Returns it, mounted read-only."""
    fs = detect(device, partition, readonly=True)
    name = format_of(fs)
    if not name.startswith("LEAN 1"):
        advice = name.startswith("ext") and ext2_tool or advised("convert", partition)
        raise Problem(f"this is {name}, and the command is for LEAN 1.0: use {advice}")
    if device.missing:
        get = advised("get", partition)
        raise Problem(f"{cut_short(device)}: {get} copies what is whole, and names the rest")
    return fs


@contextmanager
def opened(path: str, partition: int | None, writable: bool = False) -> Iterator[Any]:
    with open_device(path, writable) as device:
        fs = detect(device, partition, not writable)
        if device.missing:
            complain(f"{cut_short(device)}; files that lay there cannot be read")
        try:
            yield fs
            damaged = is_damaged(fs)
        finally:
            fs.umount()
    if damaged and device.missing:  # What was cut off counts as damage, and fsck would not help.
        complain(f"part of {path} could not be read, so something may be missing")
    elif damaged:
        fsck = advised("fsck", partition)
        raise Problem(f"{path} is damaged, so something may be missing: run {fsck} on it")


def logical_advice(partition: int | None) -> str:
    resize = advised("resize", partition)
    return f"a logical partition must be enlarged with a partition editor, before {resize}"


def resize(
    device: Device, partition: int | None, size: int | None, is_logical: bool
) -> tuple[int, int]:
    """Return the size in bytes before and after. An image is first extended to `size`."""
    if check(device, partition=partition):
        raise Problem(f"the volume has faults: run {advised('fsck --repair', partition)} first")
    if size is not None:
        if size < device.size:
            raise Problem("a volume can only grow")
        if not growth.is_last(device, partition):
            raise Problem("another partition follows, so a larger image would not help")
        if size > device.size and is_logical:
            raise Problem(f"nothing was changed: {logical_advice(partition)}")
        device.set_size(size)
    return growth.resize(device, partition)


def is_logical(fs: Vfs) -> bool:
    """Whether the volume lies in one of an MBR's logical partitions."""
    device, start = device_of(fs), offset_of(fs)
    return any(
        isinstance(kind, int) and number >= FIRST_LOGICAL and first * device.sector_size == start
        for number, kind, first, _ in _table(device)
    )


def volume_of(fs: Vfs) -> Any:
    return fs._guard.volume


def device_of(fs: Vfs) -> Device:
    return cast(Device, fs._bdev)


def format_of(fs: Vfs) -> str:
    return volume_of(fs).format


def offset_of(fs: Vfs) -> int:
    disk = volume_of(fs).cache.disk
    return disk.first * disk.sector_size


def size_of(fs: Vfs) -> int:
    """Unlike `statvfs`, this reads nothing."""
    blocks = volume_of(fs).blocks
    return blocks.count * blocks.size


def is_readonly(fs: Vfs) -> bool:
    return bool(volume_of(fs).readonly)


def is_damaged(fs: Vfs) -> bool:
    """Whether corruption was met since the mount."""
    return volume_of(fs).blocks.damaged


def is_damage(fs: Vfs, fault: OSError) -> bool:
    """Whether this error is about corruption, rather than a device that failed."""
    return fault is volume_of(fs).blocks.last_damage


def source_date() -> int | None:
    """Stop the clock at SOURCE_DATE_EPOCH, if it is set, and return it."""
    text = os.environ.get("SOURCE_DATE_EPOCH")
    if not text:
        return None
    if not text.isdecimal() or int(text) >> 33:
        raise Problem(f"SOURCE_DATE_EPOCH must be seconds since 1970, not {text!r}")
    Clock.frozen = int(text) * 1_000_000
    return int(text)
