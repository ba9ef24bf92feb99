"""All that the checker can find on a volume, as a stream of items to copy."""

from ...layout.inode import DIRECTORY, FILE, MODIFIED, SYMLINK
from ...layout.journal import SIGNATURE
from ...platform.runtime import const
from ...vfs.listing import mode_bits
from ...vfs.paths import MAX_TARGET
from ...volume.node import Node
from ...volume.place import decode_name
from ..inspection import Inspection
from ..ownership.clashes import resolve_clashes
from ..ownership.ownerless import with_data
from ..ownership.owners import Owners
from ..repair.lost_found import beyond_end
from ..survey.content import Content
from ..survey.directories import check_tree
from ..survey.files import has_strays
from ..survey.tolerance import attempt
from ..survey.tree import Tree

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from ...platform.protocols import Progress
    from ..survey.extents import Survey
    from .volumes import Remains

    Runs = Iterable[tuple[int, int]]

_MEMORY = const(64 << 20)
_CHUNK = const(65536)
_PERMISSIONS = const(0o777)
# Kinds of finding that cast doubt on a file's bytes, and that mean that names or files are gone.
_DOUBTS = ("inode", "extent", "map", "data", "shared")
_GONE = ("root", "dangling", "entry", "unreadable")


class Item:
    """A file, directory or link; or, if its `number` is 0, data that belongs to none."""

    number = 0
    depth = 0  # Below the top of its tree, which is the root if that has no `name`.
    mode = mode_bits(FILE)
    modified_us = 0
    link_target: "bytes | None" = None  # If it is a link, and that can be read.

    def __init__(self, name: bytes, data: "Iterable[bytes]", size: "int | None" = None) -> None:
        self.name = name
        self.data = data  # To be read before the next item. It may go on beyond a known `size`.
        self.size = size
        self.faults: list[str] = []  # They are complete once `data` has been read.


class Contents:
    def __init__(self, remains: "Remains", progress: "Progress") -> None:
        self._remains = remains
        self._volume = volume = remains.volume
        self._progress = progress
        self.missing: list[tuple[str, str]] = []  # In the end: paths, and what is wrong there.
        self._seen: set[int] = set()
        self._done = 0
        recovery = volume.recovery
        self._sizes_are_old = recovery.journal_lost if recovery else not volume.cache.pending
        self._doubts: dict[str, list[str]] = {}  # By path.
        self._findings_seen = 0
        self._unowned = b""  # The name for data that no file owns, if there is any.

    def __iter__(self) -> "Iterator[Item]":
        """Each directory comes before what it holds."""
        owners, ownerless = self._by_bitmap() if self._remains.inodes is None else self._by_inodes()
        tree, runs = owners.tree, list(ownerless)
        self._unowned = b"blocks-%d" % runs[0][0] if runs else b""
        resolve_clashes(owners)
        if tree.root():
            yield from self._walk(tree, None)
        else:
            tree.report.note("root", 0, b"/", "the root directory is destroyed")
        folders = {number for number in owners.lost if tree.directory(number)}
        tops = [number for number in sorted(folders) if tree.listed_parent(number) not in folders]
        for number in tops + sorted(folders) + owners.lost:
            found = None if number in self._seen else tree.survey(number)
            if found and not _is_journal(found):
                yield from self._walk(tree, found)
        if runs:
            yield Item(self._unowned, self._runs(runs))
        self.missing = [(f.path, f.message) for f in tree.report.findings if f.kind in _GONE]

    def _by_bitmap(self) -> "tuple[Owners, Runs]":
        inspection = Inspection(self._volume, _MEMORY, self._progress)
        space, tree = inspection.space, inspection.tree
        for cut_off in (space.search.done, tree.spent):
            cut_off.add(self._remains.present, self._volume.blocks.count)
        owners = inspection.find_owners()
        space.spare = tree.block_set()  # Only a repair needs room on the card.
        return owners, space.held(owners)

    def _by_inodes(self) -> "tuple[Owners, Runs]":
        volume, tree = self._volume, Tree(self._volume, _MEMORY)
        found = [tree.survey(number) for number in self._remains.inodes or ()]
        kinds = FILE, DIRECTORY, SYMLINK
        inodes = [f.number for f in found if f and f.sealed and f.links and f.kind in kinds]
        roots = [number for number in inodes if tree.stated_parent(number) == number]
        volume.root = roots[0] if roots else 0
        for _ in check_tree(tree):
            pass
        owners = Owners(tree)
        owners.admit(inodes)
        free = [(start, end) for start, end, owned in owners.stretches() if not owned]
        return owners, (run for start, end in free for run in self._with_data(start, end))

    def _with_data(self, start: int, end: int) -> "Runs":
        assert self._remains.written
        for low, high, is_written in self._remains.written.split(start, end):
            yield from with_data(self._volume, low, high) if is_written else ()

    def _walk(self, tree: Tree, top: "Survey | None") -> "Iterator[Item]":
        for found in check_tree(tree, top):
            name = tree.stack[-1][2] if tree.stack else b"#%d" % found.number if top else b""
            item = Item(name, ())
            item.number, item.depth = found.number, len(tree.stack)
            item.mode = mode_bits(found.kind) | found.flags & _PERMISSIONS
            item.modified_us = max(found.field("<q", MODIFIED), 0) if found.sealed else 0
            is_new = found.number not in self._seen
            self._seen.add(found.number)
            if found.kind != DIRECTORY:
                content = Content(found)
                item.size, item.faults = content.size, self._faults(tree)
                item.data = self._read(content, item.faults)
                if found.kind == SYMLINK and content.size <= MAX_TARGET:
                    item.link_target = attempt(self._volume, content.read_bytes, 0, content.size)
            rest = self._leftover(tree, found) if is_new and found.kind != DIRECTORY else None
            # A file that fills its blocks may have been given more, in the lost journal alone.
            is_full = self._sizes_are_old and found.kind == FILE and found.size == found.room
            if rest or (is_full and self._unowned):
                where = rest.name if rest else self._unowned
                item.faults.append("more of it may be in lost+found/" + where.decode())
            yield item
            if rest:
                yield rest

    def _leftover(self, tree: Tree, found: "Survey") -> "Item | None":
        if has_strays(found):
            # `cut` is 0 until the walk has come to the break.
            runs = [(at, at + n) for at, n, _, offset in found.pieces() if found.cut and offset]
            return Item(b"end-of-%d" % found.number, self._runs(runs), found.stray_size)
        if found.kind == FILE and (self._sizes_are_old or found.number in tree.unsure):
            if any(beyond_end(found, found.room)):
                return Item(b"after-%d" % found.number, beyond_end(found, found.room))
        return None

    def _faults(self, tree: Tree) -> "list[str]":
        """What the checker holds against the file that it has reached."""
        findings = tree.report.findings
        for finding in findings[self._findings_seen :]:
            if finding.kind in _DOUBTS:
                self._doubts.setdefault(finding.path, []).append(finding.message)
        self._findings_seen = len(findings)
        return self._doubts.pop(decode_name(tree.path()), [])

    def _runs(self, runs: "Runs") -> "Iterator[bytes]":
        for start, end in runs:
            node = Node(self._volume, 0, FILE, (end - start) << self._volume.blocks.shift)
            node.run_start, node.run_count = start, end - start
            yield from self._read(node, [])

    def _read(self, node: Node, faults: "list[str]") -> "Iterator[bytes]":
        """What cannot be read comes as zeros."""
        volume, blocks = self._volume, self._volume.blocks
        unread = 0
        for start in range(0, node.size, _CHUNK):
            position, end = start, min(start + _CHUNK, node.size)
            if data := attempt(volume, node.read_bytes, start, end - start):
                position = end
                yield data
            while position < end:
                node.seek(position)
                count = min(node.span, blocks.sector_size - blocks.at, end - position)
                data = attempt(volume, node.read_bytes, position, count)
                unread += 0 if data else count
                yield data or bytes(count)
                position += count
            self._done += end - start
            if self._progress:
                used = (blocks.count - volume.allocator.free) << blocks.shift
                self._progress(self._done, max(used, self._done))
        if unread:
            faults.append("%d bytes could not be read, and are zeros here" % unread)


def _is_journal(found: "Survey") -> bool:
    return attempt(found.volume, Content(found).read_bytes, 0, len(SIGNATURE)) == SIGNATURE
