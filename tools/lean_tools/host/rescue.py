"""Copying out all that the checker can find on a volume, without repairing it."""

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from lean_mpy.fsck.inspection import Inspection
from lean_mpy.fsck.ownership.clashes import resolve_clashes
from lean_mpy.fsck.ownership.ownerless import with_data
from lean_mpy.fsck.ownership.owners import Owners
from lean_mpy.fsck.repair.lost_found import beyond_end
from lean_mpy.fsck.survey.content import Content
from lean_mpy.fsck.survey.directories import check_tree
from lean_mpy.fsck.survey.extents import Survey
from lean_mpy.fsck.survey.files import has_strays
from lean_mpy.fsck.survey.tolerance import attempt
from lean_mpy.fsck.survey.tree import Tree
from lean_mpy.layout.inode import DIRECTORY, FILE, MODIFIED, SYMLINK
from lean_mpy.layout.journal import SIGNATURE
from lean_mpy.platform.protocols import Progress
from lean_mpy.vfs.paths import MAX_TARGET
from lean_mpy.volume.node import Node
from lean_mpy.volume.place import decode_name

from .rescue_source import Source
from .trees import HostTree, Info, is_plain_name, join

_MEMORY = 64 << 20
_CHUNK = 65536
_LOST = b"lost+found"
_MODES = {FILE: stat.S_IFREG, DIRECTORY: stat.S_IFDIR, SYMLINK: stat.S_IFLNK}
_REFUSED_NAME = (errno.EEXIST, errno.EINVAL, errno.ENAMETOOLONG, errno.EILSEQ)
# Kinds of finding that cast doubt on a file's bytes, and that mean that names or files are gone.
_DOUBTS = ("inode", "extent", "map", "data", "shared")
_GONE = ("root", "dangling", "entry", "unreadable")


@dataclass
class Saved:
    path: str  # Under the output directory.
    size: int
    state: str  # "whole", "partial" or "unnamed".
    faults: list[str] = field(default_factory=list)


class Rescue:
    """Every name is made anew in a directory that this made, so nothing is replaced or followed."""

    def __init__(self, source: Source, host: HostTree, out: bytes, progress: Progress) -> None:
        self.source = source
        self.volume = source.volume
        self.host = host
        self.out = out
        self.progress = progress
        self.saved: list[Saved] = []
        self.missing: list[tuple[str, str]] = []  # A path on the card, and what is wrong there.
        self._copies: dict[int, tuple[bytes, Saved | None]] = {}  # By inode.
        self._lost_folder = b""
        self._done = 0
        recovery = self.volume.recovery
        self._sizes_are_old = recovery.journal_lost if recovery else not self.volume.cache.pending
        self._doubts: dict[str, list[str]] = {}  # By path.
        self._findings_seen = 0

    def run(self) -> None:
        owners, ownerless = self._by_bitmap() if self.source.inodes is None else self._by_inodes()
        tree, runs = owners.tree, list(ownerless)
        resolve_clashes(owners)
        if tree.root():
            self._copy_tree(tree, None)
        else:
            tree.report.note("root", 0, b"/", "the root directory is destroyed")
        folders = {number for number in owners.lost if tree.directory(number)}
        tops = [number for number in sorted(folders) if tree.listed_parent(number) not in folders]
        for number in tops + sorted(folders) + owners.lost:
            found = None if number in self._copies else tree.survey(number)
            if found and not _is_journal(found):
                self._copy_tree(tree, found)
        if runs:
            self._save_unnamed(b"blocks-%d" % runs[0][0], self._runs(runs))
        findings = tree.report.findings
        self.missing = [(f.path, f.message) for f in findings if f.kind in _GONE]

    def _by_bitmap(self) -> tuple[Owners, Iterable[tuple[int, int]]]:
        inspection = Inspection(self.volume, _MEMORY, self.progress)
        for cut_off in (inspection.space.search.done, inspection.tree.spent):
            cut_off.add(self.source.present, self.volume.blocks.count)
        owners = inspection.find_owners()
        inspection.space.spare = (
            inspection.tree.block_set()
        )  # Only a repair needs room on the card.
        return owners, inspection.space.held(owners)

    def _by_inodes(self) -> tuple[Owners, Iterable[tuple[int, int]]]:
        volume, tree = self.volume, Tree(self.volume, _MEMORY)
        found = [tree.survey(number) for number in self.source.inodes or ()]
        inodes = [f.number for f in found if f and f.sealed and f.links and f.kind in _MODES]
        roots = [number for number in inodes if tree.stated_parent(number) == number]
        volume.root = roots[0] if roots else 0
        for _ in check_tree(tree):
            pass
        owners = Owners(tree)
        owners.admit(inodes)
        free = [(start, end) for start, end, owned in owners.stretches() if not owned]
        return owners, (run for start, end in free for run in self._with_data(start, end))

    def _with_data(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        for low, high, is_written in self.source.written.split(start, end):
            yield from with_data(self.volume, low, high) if is_written else ()

    def _copy_tree(self, tree: Tree, top: Survey | None) -> None:
        trail: list[tuple[bytes, bool]] = []  # The folders above, and whether each has its name.
        finished = []
        for found in check_tree(tree, top):
            del trail[len(tree.stack) :]
            if not trail and not top:
                trail.append((self.out, True))
                continue
            folder, named = trail[-1] if trail else (self._lost(), False)
            name = tree.stack[-1][2] if trail else b"#%d" % found.number
            path, renamed = self._place(folder, name, found)
            if found.kind == DIRECTORY:
                self._copies[found.number] = path, None
                trail.append((path, named and not renamed))
                finished.append((path, found))
            else:
                saved = self._copy_file(tree, found, path)
                state = (
                    "unnamed" if renamed or not named else "partial" if saved.faults else "whole"
                )
                self.saved.append(Saved(self._shown(path), saved.size, state, saved.faults))
        for path, found in reversed(finished):
            self._set_details(path, found)

    def _place(self, folder: bytes, name: bytes, found: Survey) -> tuple[bytes, bool]:
        """Make an empty file or directory, under its inode's number if its name will not do."""
        try:
            if is_plain_name(name):
                self.host.check_name(name)
                return _make(join(folder, name), found.kind), False
        except OSError as fault:
            if fault.errno not in _REFUSED_NAME:
                raise
        return _make_unused(self._lost(), b"#%d" % found.number, found.kind), True

    def _lost(self) -> bytes:
        self._lost_folder = self._lost_folder or _make_unused(self.out, _LOST, DIRECTORY)
        return self._lost_folder

    def _shown(self, path: bytes) -> str:
        return os.fsdecode(os.path.relpath(path, self.out))

    def _copy_file(self, tree: Tree, found: Survey, path: bytes) -> Saved:
        first, saved = self._copies.get(found.number, (path, None))
        if saved and _replace_by_link(path, first, True):
            return saved
        content = Content(found)
        unread: list[int] = []
        _write(path, self._read(content, unread))
        saved = Saved("", content.size, "", self._faults(tree))
        if unread:
            saved.faults.append(f"{sum(unread)} bytes could not be read, and are zeros here")
        if found.kind == SYMLINK and not unread and content.size <= MAX_TARGET:
            if not _replace_by_link(path, content.read_bytes(0, content.size), False):
                saved.faults.append("a symbolic link, saved as a file that holds its target")
        if os.path.islink(path) == (found.kind == SYMLINK):
            self._set_details(path, found)
        self._copies[found.number] = path, saved
        if has_strays(found):
            runs = [
                (s, s + count) for s, count, _, offset in found.pieces() if found.cut and offset
            ]
            self._save_unnamed(b"end-of-%d" % found.number, self._runs(runs), found.stray_size)
        elif found.kind == FILE and (self._sizes_are_old or found.number in tree.unsure):
            if any(beyond_end(found, found.room)):
                self._save_unnamed(b"after-%d" % found.number, beyond_end(found, found.room))
        return saved

    def _faults(self, tree: Tree) -> list[str]:
        """What the checker holds against the file that it has reached."""
        findings = tree.report.findings
        for finding in findings[self._findings_seen :]:
            if finding.kind in _DOUBTS:
                self._doubts.setdefault(finding.path, []).append(finding.message)
        self._findings_seen = len(findings)
        return self._doubts.pop(decode_name(tree.path()), [])

    def _save_unnamed(self, name: bytes, data: Iterable[bytes], size: int | None = None) -> None:
        path = _make_unused(self._lost(), name, FILE)
        _write(path, data)
        if size is not None:
            os.truncate(path, size)
        self.saved.append(Saved(self._shown(path), os.path.getsize(path), "unnamed"))

    def _runs(self, runs: list[tuple[int, int]]) -> Iterator[bytes]:
        for start, end in runs:
            node = Node(self.volume, 0, FILE, (end - start) << self.volume.blocks.shift)
            node.run_start, node.run_count = start, end - start
            yield from self._read(node, [])

    def _read(self, node: Node, unread: list[int]) -> Iterator[bytes]:
        """What cannot be read comes as zeros, and its length is added to `unread`."""
        blocks = self.volume.blocks
        for start in range(0, node.size, _CHUNK):
            position, end = start, min(start + _CHUNK, node.size)
            if data := attempt(self.volume, node.read_bytes, start, end - start):
                position = end
                yield data
            while position < end:
                node.seek(position)
                count = min(node.span, blocks.sector_size - blocks.at, end - position)
                data = attempt(self.volume, node.read_bytes, position, count)
                unread += [] if data else [count]
                yield data or bytes(count)
                position += count
            self._done += end - start
            if self.progress:
                used = (blocks.count - self.volume.allocator.free) << blocks.shift
                self.progress(self._done, max(used, self._done))

    def _set_details(self, path: bytes, found: Survey) -> None:
        mtime_ns = max(found.field("<q", MODIFIED), 0) * 1000 if found.sealed else 0
        mode = _MODES[found.kind] | found.flags & 0o777
        self.host.set_details(path, Info(mode, 0, min(mtime_ns, (1 << 63) - 1), (0, 0), 1))


def _is_journal(found: Survey) -> bool:
    return attempt(found.volume, Content(found).read_bytes, 0, len(SIGNATURE)) == SIGNATURE


def _make(path: bytes, kind: int) -> bytes:
    if kind == DIRECTORY:
        os.mkdir(path)
    else:
        open(path, "xb").close()
    return path


def _make_unused(folder: bytes, name: bytes, kind: int) -> bytes:
    path, count = join(folder, name), 1
    while os.path.lexists(path):
        count += 1
        path = join(folder, b"%s.%d" % (name, count))
    return _make(path, kind)


def _write(path: bytes, data: Iterable[bytes]) -> None:
    with open(path, "wb") as file:
        file.writelines(data)


def _replace_by_link(path: bytes, target: bytes, hard: bool) -> bool:
    """Returns False, with `path` as it was, if this computer cannot make such a link."""
    staged = os.path.join(os.path.dirname(path), b".leanfs-%s" % os.urandom(8).hex().encode())
    try:
        if hard:
            os.link(target, staged, follow_symlinks=False)
        else:
            os.symlink(target, staged)
    except (OSError, ValueError, NotImplementedError):
        return False
    os.replace(staged, path)
    return True
