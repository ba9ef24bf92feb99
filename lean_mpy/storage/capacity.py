"""Finds out whether a card holds as much as it claims.

Past its real size a counterfeit card either wraps, so that two addresses lead to one sector, or
drops what it is given. The probe writes marks that name their own sector, looks where they turn
up, and puts back what was there.
"""

from struct import pack_into, unpack_from

from ..errors import EIO, error
from .disk import Disk

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..platform.protocols import Device

_MAGIC = b"lean-mpy's probe"
_MARK = "<16sQ"  # The magic, and the sector that the mark was written to.

# Marks a step apart, and looks _MARKS steps apart, try every distance up to _MARKS * _LOOKS steps.
_MARKS = 16
_LOOKS = 512
_SAMPLES = 8


class _Marks:
    """Writes marks. Leaving its `with` block puts back all that they covered."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._covered: list[tuple[int, bytearray]] = []

    def __enter__(self) -> "_Marks":
        return self

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        failure = None
        while self._covered:  # Newest first, since one mark may cover another.
            try:
                self._disk.write(*self._covered.pop())
                self._disk.sync()
            except BaseException as refusal:  # Even after Ctrl-C, the rest must go back.
                failure = refusal
        if failure:
            raise failure

    def put(self, sector: int) -> None:
        old, mark = bytearray(self._disk.sector_size), bytearray(self._disk.sector_size)
        self._disk.read(sector, old)
        self._covered.append((sector, old))
        pack_into(_MARK, mark, 0, _MAGIC, sector)
        self._disk.write(sector, mark)
        self._disk.sync()

    def at(self, sector: int) -> "int | None":
        """The sector whose mark is found at this one."""
        data = bytearray(self._disk.sector_size)
        self._disk.read(sector, data)
        magic, written_to = unpack_from(_MARK, data)
        return written_to if magic == _MAGIC else None


def _wraps_at(disk: Disk) -> "int | None":
    step = 1
    while step * _MARKS * _LOOKS < disk.sectors:
        step *= 2
    stride = step * _MARKS
    marked = list(range(0, min(stride, disk.sectors), step))
    last = (disk.sectors - 1) // step * step
    with _Marks(disk) as marks:
        for sector in reversed(marked):  # Of two that share a place, the lower stays.
            marks.put(sector)
        for looks in (marked, range(stride, last, stride), (last,)):
            for sector in looks:
                found = marks.at(sector)
                if found in marked and found < sector:
                    return _shortest_wrap(marks, sector - found)
    return None


def _shortest_wrap(marks: _Marks, distance: int) -> int:
    """The card wraps a whole number of times in `distance`."""
    for factor in range(2, min(distance, _MARKS * _LOOKS) + 1):
        while distance % factor == 0 and marks.at(distance // factor) == 0:
            distance //= factor
    return distance


def _keeps(disk: Disk, sector: int) -> bool:
    last = disk.sectors - 1
    with _Marks(disk) as marks:
        marks.put(sector)
        # Some cards answer from the last write, and some keep one place for all that is too high.
        marks.put(last if sector < last else last - 1)
        return marks.at(sector) == sector


def _drops_from(disk: Disk) -> "int | None":
    kept = -1
    for sample in range(1, _SAMPLES + 1):
        dropped = (disk.sectors - 1) * sample // _SAMPLES
        if not _keeps(disk, dropped):
            while dropped - kept > 1:
                middle = (kept + dropped) // 2
                if _keeps(disk, middle):
                    kept = middle
                else:
                    dropped = middle
            return dropped
        kept = dropped
    return None


def _describe(disk: Disk, sectors: int) -> str:
    return "%d MiB (%d sectors)" % (sectors * disk.sector_size >> 20, sectors)


def check_capacity(bdev: "Device") -> None:
    """Raise OSError(EIO), naming the real size, if the device holds less than it claims.

    It changes nothing, unless the power fails while it runs.
    """
    disk = Disk(bdev)
    if disk.sectors < 2:
        return
    real = _wraps_at(disk) or _drops_from(disk)
    if real is not None:
        sizes = _describe(disk, disk.sectors), _describe(disk, real)
        raise error(EIO, "the card claims %s but holds %s: it is counterfeit or worn out" % sizes)
