"""A check from start to end: the partition table, an inspection, a repair, and another look."""

from ..errors import EIO, ENODEV, EOPNOTSUPP, EROFS, error
from ..lean.mounting import open_volume
from ..lean.volume import LeanVolume
from ..platform.runtime import const
from ..storage.device import start_device
from .inquiry import Inquiry
from .repair import Repair, finish_writing, start_writing
from .retrying import Retrying
from .surface import find_bad_blocks
from .table import check_gpt, check_lost_table

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Progress
    from .finding import Finding
    from .owners import Owners

_BUFFER_SIZE = const(8192)


class Checker:
    def __init__(
        self,
        bdev: "Device",
        partition: "int | None",
        surface: bool,
        progress: "Progress",
        memory: int,
    ) -> None:
        self.bdev = bdev
        self.partition = partition
        self.surface = surface
        self.progress = progress
        self.memory = memory

    def run(self, repair: bool) -> "list[Finding]":
        start_device(self.bdev)
        try:
            # Reading everything twice is only worth it once something looks wrong.
            suspect = self.surface or self._looks_wrong(repair)
            table = check_gpt(Retrying(self.bdev, True), repair)
        except OSError as fault:
            if fault.errno not in (ENODEV, EIO):
                raise
            table = check_lost_table(Retrying(self.bdev, True), repair)
            if table and not repair:
                return table
            suspect = True  # If the fault lasts, it is raised below.
        return table + ((self._repair() if repair else self._findings()) if suspect else [])

    def _open(self, writing: bool, careful: bool = True) -> Inquiry:
        device = Retrying(self.bdev, careful)
        volume = open_volume(device, self.partition, _BUFFER_SIZE, not writing)
        device.disk = volume.disk
        if not isinstance(volume, LeanVolume):
            raise error(EOPNOTSUPP, "only LEAN 1.0 can be checked")
        if writing:
            volume.readonly = volume.disk.refusal(False)  # A lost journal is no reason here.
            if volume.readonly:
                raise error(EROFS, volume.readonly)
        return Inquiry(volume, self.memory, self.progress)

    def _looks_wrong(self, repair: bool) -> bool:
        inquiry = self._open(repair, False)
        if not inquiry.report.findings:
            _note_lost(inquiry, inquiry.inspect())
        return bool(inquiry.report.findings) or (repair and inquiry.is_unfinished())

    def _bad_blocks(self, inquiry: Inquiry) -> "list[tuple[int, int]]":
        if not self.surface:
            return []
        device = inquiry.volume.disk.bdev
        assert isinstance(device, Retrying)
        device.careful = False
        bad = find_bad_blocks(inquiry.tree, inquiry.reached)
        device.careful = True
        return bad

    def _findings(self) -> "list[Finding]":
        inquiry = self._open(False)
        _note_lost(inquiry, inquiry.inspect())
        self._bad_blocks(inquiry)
        return inquiry.report.findings

    def _mend(self) -> "list[Finding]":
        inquiry = self._open(True)
        owners = inquiry.inspect()
        bad = self._bad_blocks(inquiry)
        if inquiry.report.findings or owners.lost:
            Repair(inquiry, bad).run(owners)
        elif inquiry.is_unfinished():
            start_writing(inquiry)
            finish_writing(inquiry, True)
        return inquiry.report.findings

    def _repair(self) -> "list[Finding]":
        mended = self._mend()
        left = self._findings() if mended else []
        if left:
            inquiry = self._open(True)
            start_writing(inquiry)
            finish_writing(inquiry, False)
        keys = {finding.key for finding in left}
        mended = [finding for finding in mended if finding.key not in keys]
        for finding in mended:
            finding.repaired = True
        return mended + left


def _note_lost(inquiry: Inquiry, owners: "Owners") -> None:
    for number in owners.lost:
        inquiry.report.note("lost", number, b"", "no directory lists this file")
