"""Finding a LEAN volume to rescue: as a mount does, or else by the inodes that are left."""

import errno
from collections.abc import Iterator

from lean_mpy.fsck.salvage import OtherFormat, Remains, Traces, open_remains
from lean_mpy.platform.protocols import Buffer, Progress

from ..problems import Problem, advised
from .devices import Device
from .volumes import span

_BUFFER_SIZE = 65536
_LARGER_THAN_ANY_CARD = 1 << 47
_IOCTL_COUNT = 4


class _Window:
    """A device from some byte on. It has no way to write."""

    def __init__(self, device: Device, start: int) -> None:
        self.device = device
        self.first = start // device.sector_size

    def readblocks(self, sector: int, buf: Buffer) -> None:
        self.device.readblocks(self.first + sector, buf)

    def ioctl(self, op: int, arg: int) -> int:
        return self.device.ioctl(op, arg) - (self.first if op == _IOCTL_COUNT else 0)


def find_source(device: Device, partition: int | None, progress: Progress) -> Remains:
    if remains := _mount(device, 0, partition):
        return remains
    traces = Traces(device.size, device.sector_size)
    runs = _readable(device, span(device, partition), progress)
    while not traces.is_sure and (run := next(runs, None)):
        traces.add(*run)
    if not (place := traces.place()):
        raise Problem(f"no trace of a LEAN file is left on {device.path}")
    start, shift = place
    if start and (remains := _mount(device, start, None)):
        return remains
    for run in runs:
        traces.add(*run)
    return traces.piece_together(_Window(device, start), start, shift, _may_misread(device))


def _may_misread(device: Device) -> bool:
    """A card in a reader is read twice. A board's driver and its link have checksums."""
    return device.is_card and not device.is_slow


def _mount(device: Device, start: int, partition: int | None) -> Remains | None:
    size = device.size
    for claimed in (size,) if device.is_card else (size, _LARGER_THAN_ANY_CARD):
        device.pretend_size(claimed)
        window = _Window(device, start)
        try:
            if remains := open_remains(window, partition, size - start, _may_misread(device)):
                return remains
        except OtherFormat as name:
            get = advised("get", partition)
            raise Problem(f"this is {name}, and rescue is for LEAN 1.0: use {get}") from None
    device.pretend_size(size)
    return None


def _readable(device: Device, within: range, progress: Progress) -> Iterator[tuple[int, bytes]]:
    size = device.sector_size
    offset, end = within.start, within.stop // size * size
    while (offset := device.next_data(offset) // size * size) < end:
        run = bytearray(min(_BUFFER_SIZE, end - offset))
        if not _read(device, offset, run):
            for at in range(0, len(run), size):
                sector = bytearray(size)
                run[at : at + size] = sector if _read(device, offset + at, sector) else bytes(size)
        yield offset, bytes(run)
        offset += len(run)
        if progress:
            progress(offset, end)


def _read(device: Device, offset: int, buf: bytearray) -> bool:
    try:
        device.readblocks(offset // device.sector_size, buf)
    except OSError as fault:
        if fault.errno != errno.EIO:
            raise
        return False
    return True
