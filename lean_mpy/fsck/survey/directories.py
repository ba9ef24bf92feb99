"""Checks on one directory: its size, its dots, each entry, and names that are repeated."""

from binascii import crc32
from struct import pack

from ...layout.directory import HEADER_SIZE, HIDDEN, KEPT, KIND_MASK, TYPE, UNIT
from ...layout.inode import DIRECTORY, FILE, LINKS, SIZE
from ...lean.names.directory import MALFORMED, encode_entry
from ...lean.names.entries import free_header
from ...platform.runtime import const
from .content import DOTS, Content, links_file
from .files import as_utf8, check_file
from .tolerance import attempt, make_readable
from .tree import DOTS_SIZE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from .extents import Survey
    from .tree import Tree

_PATCH_BYTES = const(256)  # The smallest block.


def check_tree(tree: "Tree", top: "Survey | None" = None) -> "Iterator[Survey]":
    """Check every file, and yield it."""
    tree.void.clear()
    tree.garbled.clear()
    parents: dict[int, int] = {}  # Of directories whose own word for it is wrong.
    for found in tree.files(top):
        check_file(tree, found, tree.path())
        if found.kind == DIRECTORY:
            _Directory(tree, tree.listed(found.number, DIRECTORY) or found, parents).check()
        yield found


class _Directory:
    def __init__(self, tree: "Tree", found: "Survey", parents: "dict[int, int]") -> None:
        self.tree = tree
        self.found = found
        self.parents = parents
        self.seen = tree.report.seen
        self.number = found.number
        self.content = Content(found)
        self.path = tree.path()
        self.base = self.path.rstrip(b"/") + b"/"

    def check(self) -> None:
        self._check_reads()
        self._check_dots()
        count = 0
        for index, (position, length, kind, number, name) in enumerate(self.content.entries()):
            if kind == MALFORMED:
                self._suspect(position)
                if self._fault("entry", "malformed entries: any names there are lost"):
                    self._patch(position, free_header(length))
            elif links_file(kind) and (index > 1 or name not in DOTS):
                count += 1
                self._check_entry(position, kind, number, name)
        passes = count // self.tree.capacity + 1
        links = 2
        for turn in range(passes):
            links += self._check_repeats(turn, passes)
        if self.found.links != links and self._fault("links", "wrong link count"):
            self.found.put("<I", self.number, LINKS, links)

    def _fault(self, kind: str, message: str) -> bool:
        return self.tree.report.add(kind, self.number, self.path, message)

    def _suspect(self, position: int) -> None:
        """Beyond the inode's own block, what is no entry may be another file's data."""
        if position + self.content.skew >= self.content.blocks.size:
            self.tree.garbled.add(self.number)

    def _patch(self, position: int, data: bytes) -> None:
        volume = self.tree.volume
        node = volume.load(self.number)
        for at in range(0, len(data), _PATCH_BYTES):
            volume.cache.begin(4)
            node.patch(position + at, data[at : at + _PATCH_BYTES])

    def _check_reads(self) -> None:
        content, volume = self.content, self.tree.volume
        position = 0
        mended = False
        while position < content.size:
            sector = content.seek(position)
            if not attempt(volume, volume.cache.read, sector):
                self._suspect(position)
                if self._fault("unreadable", "part of it cannot be read: any names there are lost"):
                    make_readable(volume, sector)
                    mended = True
            position += content.to_sector_end(position)
        if mended:
            check_file(self.tree, self.found, self.path)  # For its extents' checksums.

    def _check_dots(self) -> None:
        content, stack = self.content, self.tree.stack
        if content.size % UNIT or content.size < DOTS_SIZE:
            if self._fault("directory size", "not whole entries"):
                content.size = max(content.size & -UNIT, DOTS_SIZE)
                self.found.put("<Q", self.number, SIZE, content.size)
        parent = stack[-1][0] if stack else self.number
        position = 0
        right = True
        for wanted in ((DIRECTORY, self.number, b"."), (DIRECTORY, parent, b"..")):
            length, kind, listed, name = content.entry(position)
            right = right and (kind & KIND_MASK, listed, name) == wanted
            position += length
        if not right and self._fault("dots", 'wrong "." or ".."'):
            first = content.entry(0)[0]
            end = first if first >= DOTS_SIZE else position
            dots = encode_entry(self.number, DIRECTORY, b".") + encode_entry(
                parent, DIRECTORY, b".."
            )
            self._patch(0, dots + (free_header(end - len(dots)) if end > len(dots) else b""))

    def _check_entry(self, position: int, kind: int, number: int, name: bytes) -> None:
        tree, path = self.tree, self.base + name
        found = tree.listed(number, kind)
        if not found:
            _spend_if_uniform(tree, number)
            message = "its inode is destroyed: look in lost+found for its data"
            if tree.report.add("dangling", number, path, message):
                self._patch(position + TYPE, b"\0")
            return
        if found.kind == DIRECTORY:
            parent = self.parents.get(number) or tree.listed_parent(number)
            above = [frame[0] for frame in tree.stack] + [self.number]
            if number in above or parent not in (0, self.number):
                self._clear(position, "parent", number, name, "it has another parent")
                return
            if not parent:
                self.parents[number] = self.number
        if kind & KIND_MASK not in (found.kind, KEPT):
            if tree.report.add("entry type", number, path, "the entry's type is not the file's"):
                self._patch(position + TYPE, pack("B", kind & HIDDEN | found.kind))
        fit = b"_" * len(name) if name in DOTS else as_utf8(name).replace(b"/", b"_")
        if fit != name and tree.report.add("name", number, path, "the name is not allowed"):
            self._patch(position + HEADER_SIZE, fit)

    def _check_repeats(self, turn: int, passes: int) -> int:
        """Find names and subdirectories listed twice, and count the subdirectories.

        Each pass looks at one share of them, so that the set stays small.
        """
        tree = self.tree
        names: dict[int, list[int]] = {}
        folders = set()
        for position, _, kind, number, name in self.content.entries():
            if not links_file(kind) or name in DOTS or (self.number, position) in tree.void:
                continue
            # With no fault in this directory, an entry's type can be taken at its word.
            plain = kind & KIND_MASK == FILE and tree.report.seen == self.seen
            found = None if plain else tree.listed(number, kind)
            if not (plain or found):
                continue
            code = crc32(name) & 0x3FFFFFFF
            if kind & KIND_MASK != KEPT and code % passes == turn:
                if name in [self.content.entry(at)[3] for at in names.get(code, ())]:
                    self._clear(position, "repeat", number, name, "name repeated")
                    continue
                names[code] = names.get(code, []) + [position]
            if found and found.kind == DIRECTORY and crc32(pack("<Q", number)) % passes == turn:
                if number in folders:
                    self._clear(position, "parent", number, name, "listed twice")
                folders.add(number)
        return len(folders)

    def _clear(self, position: int, kind: str, number: int, name: bytes, message: str) -> None:
        self.tree.void.add((self.number, position))
        if self.tree.report.add(kind, number, self.base + name, message):
            self._patch(position + TYPE, b"\0")


def _spend_if_uniform(tree: "Tree", block: int) -> None:
    """Where an inode was, one byte repeated is what ruined it, and nobody's data."""
    volume = tree.volume
    raw = attempt(volume, volume.blocks.fetch, block, 0, _PATCH_BYTES)
    if raw and raw == raw[:1] * _PATCH_BYTES:
        tree.spent.add(block, block + 1)
