"""The order of the checks, and of the rounds of repair."""

from ..errors import EIO
from ..lean import superblock, unmounting
from ..lean.files import freeing as shrink
from ..lean.files.extents import BLOCK_COUNT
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
        assert volume.starter
        self.volume = volume
        self.starter = volume.starter
        self.report = report
        self.tree = Tree(volume, report, max(memory // _BYTES_PER_RUN, 4))
        self.surface = surface
        self.progress = progress or (lambda done, total: None)
        self.pending = self.starter.overlay is not None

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
        self.starter.recover()
        self.starter.mark_mounted()
        volume.starter = None
        shrink.finish_all(volume)
        if found:
            self._check_superblock()
            if any(finding.kind == UNREADABLE_BITMAP for finding in found):
                check_bitmap_reads(volume, report)
            self._repair_files()
            bitmap.recount(volume.allocator)
            if not report.findings:
                report.findings = found
        unmounting.mark_clean(volume, superblock.ERROR)
        return report.findings

    def mark_unsound(self) -> None:
        self.volume.blocks.damaged = True
        self.volume.record_damage()
        unmounting.mark_clean(self.volume, 0)

    def _repair_files(self) -> None:
        report = self.report
        release_leaks = False
        idle = 0
        while idle < _IDLE_ROUNDS:
            count, distinct = report.count, len(report.findings)
            space = self._round(release_leaks)
            self.volume.allocator.free = space.free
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
        copy = superblock.current(volume)
        here = volume.standing
        if not self.report.repairing:  # By then, recovery has seen to these.
            twin = sum(copy.places) - here
            buf = bytearray(volume.blocks.sector_size)
            other = superblock.read_copy(volume.cache.disk, twin << copy.shift, buf)
            if not other or other.head != copy.head:
                add("superblock", twin, b"", "this copy of the superblock is damaged or differs")
            if copy["state"] & superblock.ERROR:
                add("state", here, b"", "the volume is marked as having errors")
            if self.starter.unexplained:
                add("state", here, b"", "it was not unmounted, and has no journal that says why")
        if copy["primary"] > _LAST_PRIMARY:
            add("position", copy["primary"], b"", "the superblock lies beyond block 32")
        label = copy["label"].split(b"\0")[0]
        fit = as_utf8(label[:63])
        if fit != label and add("label", here, b"", "the label is not UTF-8 ending in NUL"):
            superblock.update(volume, label=superblock.encode_label(fit))
        for name in ("journal", "bad"):
            number = copy[name]
            if number and check_inode(volume, self.report, number, b"", FILE, True) != FILE:
                if add(name + " inode", number, b"", "the %s inode is destroyed" % name):
                    superblock.update(volume, **{name: 0})

    def _check_counts(self, free: int) -> None:
        volume = self.volume
        allocator = volume.allocator
        copy = superblock.current(volume)
        stated = allocator.free if self.pending else copy["free"]
        if stated != free:
            message = "the free count is %d, and the bitmap's %d" % (stated, free)
            self.report.add("free count", volume.standing, b"", message)
        if not allocator.changed:
            allocator.summed, allocator.touched = 0, allocator.chunks
            if bitmap.settle(allocator) != copy["bitmap_sum"]:
                self.report.add("bitmap", allocator.bitmap, b"", "the bitmap's checksum is wrong")
