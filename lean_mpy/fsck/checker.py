"""The order of the checks, and of the rounds of repair."""

from ..errors import EIO
from ..lean import superblock
from ..lean.files.extents import BLOCK_COUNT
from ..lean.label import encode_label
from ..lean.space import bitmap
from ..platform.runtime import const
from ..volume.node import DIRECTORY, FILE
from . import rescue
from .files import as_utf8, check_inode
from .space import UNREADABLE_BITMAP, Space, check_bitmap_reads
from .tree import Tree

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..lean.volume import LeanVolume
    from .report import Finding, Report

_BYTES_PER_RUN = 32
_LAST_PRIMARY = 32
_IDLE_ROUNDS = 3  # With nothing new found, after which what is left cannot be repaired.


class Checker:
    def __init__(
        self,
        volume: "LeanVolume",
        report: "Report",
        memory: int,
        surface: bool,
        progress: "Callable[[int, int], object] | None",
    ) -> None:
        assert volume.recovery
        self.volume = volume
        self.recovery = volume.recovery
        self.report = report
        self.tree = Tree(volume, report, max(memory // _BYTES_PER_RUN, 4))
        self.surface = surface
        self.progress = progress or (lambda done, total: None)
        self.pending = self.recovery.pending

    def inspect(self) -> "list[Finding]":
        self._check_superblock()
        try:
            space = self._round(False)
            if space.clashes:
                rescue.resolve_clashes(space)
            self._check_counts(space.free)
        except OSError as fault:
            if fault.errno != EIO or not check_bitmap_reads(self.volume, self.report):
                raise
        if self.surface:
            rescue.scan_surface(self.volume, self.report, self._progress_in_space)
        return self.report.findings

    def repair(self, found: "list[Finding]") -> "list[Finding]":
        """Blocks in use are marked before any is allocated, and leaks are freed last of all,
        since lost files lie in them."""
        volume, report = self.volume, self.report
        for finding in found:
            if finding.kind not in ("leak", "lost"):  # These are often the echo of another fault.
                report.keep(finding)
        self._start_writing()
        if found:
            self._check_superblock()
            if any(finding.kind == UNREADABLE_BITMAP for finding in found):
                check_bitmap_reads(volume, report)
            self._repair_files()
            bitmap.recount(volume.allocator)
            if not report.findings:
                report.findings = found
        volume.blocks.damaged = False
        volume.superblock.state &= ~superblock.ERROR
        volume.mark_clean()
        return report.findings

    def _start_writing(self) -> None:
        """Recover, but allocate nothing: the bitmap is not to be trusted yet."""
        volume, recovery = self.volume, self.recovery
        recovery.replay(volume)
        volume.superblock.state &= ~superblock.CLEAN
        superblock.store_superblock(volume)
        volume.recovery = None
        volume.finish_work()
        volume.allocator.outline.clear()
        volume.allocator.trusted = -1

    def mark_unsound(self) -> None:
        self._start_writing()
        self.volume.blocks.damaged = True
        self.volume.mark_clean()

    def _repair_files(self) -> None:
        report = self.report
        release_leaks = False
        idle = 0
        while idle < _IDLE_ROUNDS:
            count, distinct = report.count, len(report.findings)
            space = self._round(release_leaks)
            self.volume.allocator.free = space.free
            self.volume.allocator.surveyed = True
            self.volume.allocator.outline.clear()
            self.volume.allocator.note()
            release_leaks = False
            if space.clashes:
                rescue.resolve_clashes(space)
            if report.count == count:
                if space.lost[DIRECTORY] or space.lost[FILE]:
                    if not rescue.adopt_lost(space):
                        return
                elif self.surface:
                    self.surface = False
                    rescue.scan_surface(self.volume, report, self._progress_in_space)
                    idle = -1
                elif space.leaks:
                    release_leaks = True
                else:
                    return
            self.volume.cache.drain()
            idle = 0 if len(report.findings) > distinct else idle + 1

    def _round(self, release_leaks: bool) -> Space:
        blocks = self.volume.blocks
        done = 0
        for number in self.tree.check():
            done = min(done + blocks.get64(number, BLOCK_COUNT), blocks.count)
            self.progress(done, 2 * blocks.count)
        space = Space(self.tree, release_leaks)
        space.check(self._progress_in_space)
        return space

    def _progress_in_space(self, block: int) -> None:
        self.progress(self.volume.blocks.count + block, 2 * self.volume.blocks.count)

    def _check_superblock(self) -> None:
        volume, add = self.volume, self.report.add
        copy = volume.superblock
        here = copy.offset >> copy.shift
        if not self.report.repairing:  # By then, recovery has seen to these.
            twin = copy.twin()
            other = superblock.read_superblock(volume.disk, twin << copy.shift)
            if not other or other.head != copy.head:
                add("superblock", twin, b"", "this copy of the superblock is damaged or differs")
            if copy.state & superblock.ERROR:
                add("state", here, b"", "the volume is marked as having errors")
            if self.recovery.unexplained:
                add("state", here, b"", "it was not unmounted, and has no journal that says why")
        if copy.primary > _LAST_PRIMARY:
            add("position", copy.primary, b"", "the superblock lies beyond block 32")
        label = copy.label.split(b"\0")[0]
        fit = as_utf8(label[:63])
        if fit != label and add("label", here, b"", "the label is not UTF-8 ending in NUL"):
            copy.label = encode_label(fit)
            superblock.store_superblock(volume)
        if self._is_destroyed("journal", copy.journal):
            copy.journal = 0
            superblock.store_superblock(volume)
        if self._is_destroyed("bad", copy.bad):
            copy.bad = 0
            superblock.store_superblock(volume)

    def _is_destroyed(self, name: str, number: int) -> bool:
        """Whether a system file is beyond repair, and is to be dropped."""
        if not number or check_inode(self.volume, self.report, number, b"", FILE, True) == FILE:
            return False
        return self.report.add(name + " inode", number, b"", "the %s inode is destroyed" % name)

    def _check_counts(self, free: int) -> None:
        volume = self.volume
        allocator = volume.allocator
        copy = volume.superblock
        stated = allocator.free if self.pending else copy.free
        if stated != free:
            message = "the free count is %d, and the bitmap's %d" % (stated, free)
            self.report.add("free count", copy.primary, b"", message)
        if not allocator.changed:
            allocator.summed = 0
            allocator.outline.clear()
            if bitmap.bitmap_checksum(allocator) != copy.bitmap_sum:
                self.report.add("bitmap", allocator.bitmap, b"", "the bitmap's checksum is wrong")
