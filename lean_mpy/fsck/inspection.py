"""One whole look at a volume, which writes nothing. A check and each round of repair begin so."""

from ..layout.inode import BLOCK_COUNT
from ..lean.files.checksummed import extent_sum
from ..platform.runtime import const
from .ownership.bitmap import Space
from .ownership.clashes import refute, resolve_clashes
from .ownership.owners import Owners
from .survey.directories import check_tree
from .survey.superblock import check_state, check_superblock
from .survey.tolerance import attempt
from .survey.tree import Tree

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..lean.volume import LeanVolume
    from ..platform.protocols import Progress


class Inspection:
    def __init__(self, volume: "LeanVolume", memory: int, progress: "Progress") -> None:
        assert volume.recovery
        self.volume = volume
        self.recovery = volume.recovery
        self.tree = Tree(volume, memory)
        self.report = self.tree.report
        self.space = Space(self.tree, self.recovery)
        self.progress = progress
        self.files_are_sound = False  # When they were last checked.
        check_state(self.tree, self.recovery)

    def is_unfinished(self) -> bool:
        """Whether the journal awaits the end of a mount, which is no fault."""
        volume = self.volume
        start, end = volume.allocator.journal_start, volume.allocator.journal_end
        if volume.summed and start and not self.recovery.pending:
            return attempt(volume, extent_sum, volume.blocks, start, end - start, True) != 0
        return self.recovery.pending

    def check_files(self) -> None:
        """Mends as much as the report permits."""
        count = self.volume.blocks.count
        seen = self.report.seen
        check_superblock(self.tree)
        if not self.tree.root():
            self.report.note("root", self.volume.root, b"/", "the root directory is destroyed")
        done = 0
        for found in check_tree(self.tree):
            done = min(done + found.field("<Q", BLOCK_COUNT), count)
            if self.progress:
                self.progress(done, 2 * count)
        self.files_are_sound = self.report.seen == seen

    def reached(self, block: int) -> None:
        count = self.volume.blocks.count
        if self.progress:
            self.progress(count + block, 2 * count)

    def find_owners(self) -> Owners:
        while True:
            self.check_files()
            owners = Owners(self.tree)
            for _ in owners.windows():
                pass
            if not refute(owners):
                break
        self.space.examine(owners, self.reached)
        self.reached(self.volume.blocks.count)
        return owners

    def inspect(self) -> Owners:
        owners = self.find_owners()
        self.space.report(owners)
        owners.check_links()
        resolve_clashes(owners)
        return owners
