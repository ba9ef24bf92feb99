"""A check from start to end: the partition table, an inspection, a repair, and another look."""

from ..errors import EIO, ENODEV, EOPNOTSUPP, EROFS, error
from ..lean.mounting import open_volume
from ..lean.volume import LeanVolume
from ..platform.runtime import const
from ..storage.device import start_device
from .inspection import Inspection
from .repair.bad_blocks import find_bad_blocks
from .repair.partition_table import check_gpt, check_lost_table
from .repair.rounds import Repair, finish_writing, start_writing
from .survey.rereading import Retrying

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Progress
    from .finding import Finding
    from .ownership.owners import Owners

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

    def _open(self, writing: bool, careful: bool = True) -> Inspection:
        device = Retrying(self.bdev, careful)
        volume = open_volume(device, self.partition, _BUFFER_SIZE, not writing)
        device.disk = volume.disk
        if not isinstance(volume, LeanVolume):
            raise error(EOPNOTSUPP, "only LEAN 1.0 can be checked")
        if writing:
            volume.readonly = volume.disk.refusal(False)  # A lost journal is no reason here.
            if volume.readonly:
                raise error(EROFS, volume.readonly)
        return Inspection(volume, self.memory, self.progress)

    def _looks_wrong(self, repair: bool) -> bool:
        inspection = self._open(repair, False)
        if not inspection.report.findings:
            _note_lost(inspection, inspection.inspect())
        return bool(inspection.report.findings) or (repair and inspection.is_unfinished())

    def _bad_blocks(self, inspection: Inspection) -> "list[tuple[int, int]]":
        if not self.surface:
            return []
        device = inspection.volume.disk.bdev
        assert isinstance(device, Retrying)
        device.careful = False
        bad = find_bad_blocks(inspection.tree, inspection.reached)
        device.careful = True
        return bad

    def _findings(self) -> "list[Finding]":
        inspection = self._open(False)
        _note_lost(inspection, inspection.inspect())
        self._bad_blocks(inspection)
        return inspection.report.findings

    def _mend(self) -> "list[Finding]":
        inspection = self._open(True)
        owners = inspection.inspect()
        bad = self._bad_blocks(inspection)
        if inspection.report.findings or owners.lost:
            Repair(inspection, bad).run(owners)
        elif inspection.is_unfinished():
            start_writing(inspection)
            finish_writing(inspection, True)
        return inspection.report.findings

    def _repair(self) -> "list[Finding]":
        mended = self._mend()
        left = self._findings() if mended else []
        if left:
            inspection = self._open(True)
            start_writing(inspection)
            finish_writing(inspection, False)
        keys = {finding.key for finding in left}
        mended = [finding for finding in mended if finding.key not in keys]
        for finding in mended:
            finding.repaired = True
        return mended + left


def _note_lost(inspection: Inspection, owners: "Owners") -> None:
    for number in owners.lost:
        inspection.report.note("lost", number, b"", "no directory lists this file")
