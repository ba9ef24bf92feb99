"""Walking the directory tree with no recursion, and checking each directory on the way."""

from binascii import crc32
from struct import pack

from ..lean.files import creation
from ..lean.files.inode import LINKS
from ..lean.names.directory import (
    HEADER_SIZE,
    HIDDEN,
    KEPT,
    KIND_MASK,
    MALFORMED,
    TYPE,
    UNIT,
    encode_entry,
    read_entry,
)
from ..lean.names.entries import free_header
from ..platform.runtime import const
from ..storage.cache import FRESH
from ..volume.node import DIRECTORY, FILE, SYMLINK
from .files import as_utf8, check_inode
from .survey import attempt, survey

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ..lean.files.inode import Inode
    from ..lean.volume import LeanVolume
    from .report import Report

_DOTS_SIZE = 2 * UNIT


def walk(directory: "Inode") -> "Iterator[tuple[int, int, int, int, bytes]]":
    """Yield the position, length, type, inode and name of every entry, free ones too."""
    position = 0
    while position < directory.size:
        entry = read_entry(directory, position)
        yield (position,) + entry
        position += entry[0]


def _links_file(kind: int) -> bool:
    return kind > 0 and (0 < kind & KIND_MASK <= SYMLINK or kind & KIND_MASK == KEPT)


def listed_parent(volume: "LeanVolume", number: int) -> int:
    """The directory that this one calls its parent, if that one lists it too; else 0."""

    def find() -> int:
        child = volume.load(number)
        parent = volume.load(read_entry(child, read_entry(child, 0)[0])[2])
        if parent.kind == DIRECTORY and parent.number != number:
            for _, _, kind, listed, name in walk(parent):
                if listed == number and _links_file(kind) and name not in (b".", b".."):
                    return parent.number
        return 0

    return attempt(volume, find) or 0


class Tree:
    def __init__(self, volume: "LeanVolume", report: "Report", capacity: int) -> None:
        self.volume = volume
        self.report = report
        self.capacity = capacity
        self.stack: list[tuple[int, int, bytes]] = []  # Directory, next position, current name.
        self.void: set[tuple[int, int]] = set()  # Entries that a repair would clear.
        self.parents: dict[int, int] = {}  # Of directories whose own word for it is wrong.

    def path(self) -> bytes:
        return b"/" + b"/".join(frame[2] for frame in self.stack)

    def files(self) -> "Iterator[tuple[int, int]]":
        """Yield number and kind for the root and for each entry, a directory before its entries."""
        volume = self.volume
        stack = self.stack = []
        number = volume.root
        found = survey(volume, number)
        directory = None
        while True:
            if found:
                yield number, found.kind
                if found.kind == DIRECTORY:
                    stack.append((number, 0, b""))
                    directory = None
                found = None
            if not stack:
                return
            parent, position, _ = stack.pop()
            directory = directory or attempt(volume, volume.load, parent)
            entry = None
            if directory and position < directory.size:
                entry = attempt(volume, read_entry, directory, position)
            if not entry:
                directory = None
                continue
            length, kind, number, name = entry
            stack.append((parent, position + length, name))
            if (
                _links_file(kind)
                and name not in (b".", b"..")
                and (parent, position) not in self.void
            ):
                found = survey(volume, number)

    def check(self) -> "Iterator[int]":
        """Check every file, yielding each one's number."""
        volume = self.volume
        self.stack, self.void, self.parents = [], set(), {}
        if not self._is_directory(volume.root, b"/"):
            if not self.report.add("root", volume.root, b"/", "the root directory is destroyed"):
                return
            if not volume.allocator.holds(volume.root, 1):
                raise volume.blocks.damage("superblock", volume.root)
            volume.cache.begin(1)
            volume.blocks.clear(volume.root)
            creation.format_inode(volume, volume.root, DIRECTORY, 0o755, volume.root)
            root = volume.load(volume.root)
            root.seal()
            creation.fill(root, b"", volume.root)
        for number, kind in self.files():
            directory = attempt(volume, volume.load, number) if kind == DIRECTORY else None
            if directory and self._is_readable(directory):
                self._check_dots(directory)
                self._check_entries(directory)
            yield number

    def _is_directory(self, number: int, path: bytes) -> bool:
        kind = check_inode(self.volume, self.report, number, path, DIRECTORY)
        return kind == DIRECTORY and self._has_room_for_dots(number)

    def _has_room_for_dots(self, number: int) -> bool:
        node = attempt(self.volume, self.volume.load, number)
        return not node or node.blocks_for(_DOTS_SIZE) <= node.block_count

    def _is_readable(self, directory: "Inode") -> bool:
        """Fill what cannot be read with zeros, which a card answers by moving the sector."""
        sound = True
        position = 0
        while position < directory.size:
            sector = directory.seek(position)
            position += min(directory.span, directory.blocks.sector_size - directory.blocks.at)
            if not attempt(self.volume, directory.blocks.cache.read, sector):
                if self.report.add("unreadable", directory.number, self.path(), "unreadable"):
                    directory.blocks.cache.begin(1)
                    directory.blocks.cache.change(sector, FRESH)
                    check_inode(self.volume, self.report, directory.number, self.path(), DIRECTORY)
                else:
                    sound = False
        return sound

    def _patch(self, directory: "Inode", position: int, data: bytes) -> None:
        directory.blocks.cache.begin(4)
        directory.patch(position, data)

    def _resize(self, directory: "Inode", size: int) -> None:
        directory.blocks.cache.begin(1)
        directory.size = size
        directory.save()

    def _check_dots(self, directory: "Inode") -> None:
        number = directory.number
        if directory.size % UNIT or directory.size < _DOTS_SIZE:
            if self.report.add("directory size", number, self.path(), "not whole entries"):
                self._resize(directory, max(directory.size & -UNIT, _DOTS_SIZE))
        parent = self.stack[-1][0] if self.stack else number
        position = 0
        right = True
        for wanted in ((DIRECTORY, number, b"."), (DIRECTORY, parent, b"..")):
            length, kind, listed, name = read_entry(directory, position)
            right = right and (kind & KIND_MASK, listed, name) == wanted
            position += length
        if not right and self.report.add("dots", number, self.path(), 'wrong "." or ".."'):
            first = read_entry(directory, 0)[0]
            end = first if first >= _DOTS_SIZE else position
            dots = encode_entry(number, DIRECTORY, b".") + encode_entry(parent, DIRECTORY, b"..")
            self._patch(
                directory, 0, dots + (free_header(end - len(dots)) if end > len(dots) else b"")
            )

    def _check_entries(self, directory: "Inode") -> None:
        base = self.path().rstrip(b"/") + b"/"
        count = 0
        for index, (position, _, kind, number, name) in enumerate(walk(directory)):
            if kind == MALFORMED:
                if self.report.add("entry", directory.number, self.path(), "malformed entries"):
                    self._patch(directory, position, free_header(UNIT))
            elif _links_file(kind) and (index > 1 or name not in (b".", b"..")):
                count += 1
                self._check_entry(directory, position, kind, number, name, base + name)
        passes = count // self.capacity + 1
        links = 2 + sum(self._check_repeats(directory, base, i, passes) for i in range(passes))
        if directory.blocks.get(directory.number, LINKS) != links:
            if self.report.add("links", directory.number, self.path(), "wrong link count"):
                directory.blocks.cache.begin(1)
                directory.set("<I", LINKS, links)

    def _check_entry(
        self, directory: "Inode", position: int, kind: int, number: int, name: bytes, path: bytes
    ) -> None:
        volume = self.volume
        stated = kind & KIND_MASK
        actual = check_inode(volume, self.report, number, path, stated)
        if not actual or (actual == DIRECTORY and not self._has_room_for_dots(number)):
            self._clear(directory, position, "dangling", number, path, "there is no such file")
            return
        if actual == DIRECTORY:
            parent = self.parents.get(number) or listed_parent(volume, number)
            above = [frame[0] for frame in self.stack] + [directory.number]
            if number in above or parent not in (0, directory.number):
                self._clear(directory, position, "parent", number, path, "it has another parent")
                return
            if not parent:
                self.parents[number] = directory.number
        if stated not in (actual, KEPT):
            if self.report.add("entry type", number, path, "the entry's type is not the file's"):
                self._patch(directory, position + TYPE, pack("B", kind & HIDDEN | actual))
        fit = b"_" * len(name) if name in (b".", b"..") else as_utf8(name).replace(b"/", b"_")
        if fit != name and self.report.add("name", number, path, "the name is not allowed"):
            directory.store(position + HEADER_SIZE, fit, len(fit))

    def _check_repeats(self, directory: "Inode", base: bytes, turn: int, passes: int) -> int:
        """Find names and subdirectories listed twice, and count the subdirectories.

        Each pass looks at one share of them, so that the set stays small.
        """
        names: dict[int, list[int]] = {}
        folders = set()
        for position, _, kind, number, name in walk(directory):
            if not _links_file(kind) or name in (b".", b".."):
                continue
            code = crc32(name) & 0x3FFFFFFF
            if (
                kind & KIND_MASK != KEPT
                and code % passes == turn
                and self._stands(directory, position)
            ):
                if any(read_entry(directory, at)[3] == name for at in names.get(code, ())):
                    self._clear(directory, position, "repeat", number, base + name, "name repeated")
                else:
                    names[code] = names.get(code, []) + [position]
            if crc32(pack("<Q", number)) % passes == turn and self._stands(directory, position):
                # With no fault so far, an entry's type can be taken at its word.
                plain = kind & KIND_MASK == FILE and not self.report.count
                found = None if plain else survey(self.volume, number)
                if found and found.kind == DIRECTORY:
                    if number in folders:
                        self._clear(
                            directory, position, "parent", number, base + name, "listed twice"
                        )
                    folders.add(number)
        return len(folders)

    def _stands(self, directory: "Inode", position: int) -> bool:
        return (directory.number, position) not in self.void

    def _clear(
        self, directory: "Inode", position: int, kind: str, block: int, path: bytes, message: str
    ) -> None:
        self.void.add((directory.number, position))
        if self.report.add(kind, block, path, message):
            self._patch(directory, position + TYPE, b"\0")
