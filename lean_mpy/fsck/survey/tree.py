"""Walking the directory tree with no recursion, as it will be once it is repaired."""

from ...layout.directory import KIND_MASK
from ...layout.inode import DIRECTORY, FILE, INLINE_ATTRIBUTES, KIND_FORK
from ...platform.runtime import const
from ..ownership.claims import Claims
from ..report import Report
from .content import DOTS, Content, links_file
from .extents import survey

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator

    from ...lean.volume import LeanVolume
    from .extents import Survey

DOTS_SIZE = const(32)
_BYTES_PER_RUN = const(32)
_BYTES_PER_FINDING = const(256)
_FEWEST_FINDINGS = const(64)


class Tree:
    """It also holds what the checker has concluded so far, and has not yet written."""

    def __init__(self, volume: "LeanVolume", memory: int) -> None:
        self.volume = volume
        self.report = Report(max(memory // _BYTES_PER_FINDING, _FEWEST_FINDINGS))
        self.capacity = max(memory // _BYTES_PER_RUN, 4)  # Of each table.
        self.stack: list[tuple[int, int, bytes]] = []  # Directory, next position, current name.
        self.void: set[tuple[int, int]] = set()  # Entries that a repair would clear.
        self.refuted: set[tuple[int, int]] = set()  # Extents that it would drop.
        self.spent = self.block_set()  # Blocks that hold nothing to save, if they have no owner.
        self.garbled: set[int] = set()  # Directories whose map leads to what is no directory.
        self.unproven: set[int] = set()  # Lost files, which keep no room beyond their size.
        self.unsure: set[int] = set()  # Files that may have data beyond their size.

    def block_set(self) -> Claims:
        return Claims(0, self.volume.blocks.count, max(self.capacity, 256))

    def survey(self, number: int, kind: int = 0) -> "Survey | None":
        """The file with this number. `kind` is what it is said to be, should its inode not say."""
        found = survey(self.volume, number, False, self.refuted) if number else None
        if not found or found.number != number:
            return None
        found.is_unproven = number in self.unproven and found.kind == FILE
        if kind and not (found.sealed and FILE <= found.kind <= KIND_FORK):
            found.kind = kind
        if kind and (found.kind > KIND_FORK or (found.kind == KIND_FORK) != (kind == KIND_FORK)):
            return None
        return found

    def listed(self, number: int, kind: int) -> "Survey | None":
        """The file that an entry of this type names."""
        found = self.survey(number, kind & KIND_MASK)
        if found and found.kind == DIRECTORY and found.flags & INLINE_ATTRIBUTES:
            return found if found.trace().room >= DOTS_SIZE else None
        return found

    def root(self) -> "Survey | None":
        found = self.listed(self.volume.root, DIRECTORY)
        return found if found and found.kind == DIRECTORY else None

    def directory(self, number: int) -> "Content | None":
        found = self.listed(number, DIRECTORY)
        return Content(found) if found and found.kind == DIRECTORY else None

    def stated_parent(self, number: int) -> int:
        """What the second entry of a directory names; 0 if there is no such entry."""
        child = self.directory(number)
        return child.entry(child.entry(0)[0])[2] if child and child.size >= DOTS_SIZE else 0

    def listed_parent(self, number: int) -> int:
        """The directory that this one calls its parent, if that one lists it too; else 0."""
        parent = self.directory(self.stated_parent(number))
        if parent and parent.number != number:
            for _, _, kind, listed, name in parent.entries():
                if listed == number and links_file(kind) and name not in DOTS:
                    return parent.number
        return 0

    def path(self) -> bytes:
        return b"/" + b"/".join([frame[2] for frame in self.stack])

    def files(self, top: "Survey | None" = None) -> "Iterator[Survey]":
        """Yield the root, or `top`, and each entry's file: a directory before its entries."""
        stack = self.stack = []
        found = top or self.root()
        directory = None
        while True:
            if found:
                yield found
                if found.kind == DIRECTORY and found.number not in [frame[0] for frame in stack]:
                    stack.append((found.number, 0, b""))
                    directory = None
                found = None
            if not stack:
                return
            parent, position, _ = stack.pop()
            directory = directory or self.directory(parent)
            if not directory or position >= directory.size:
                directory = None
                continue
            length, kind, number, name = directory.entry(position)
            stack.append((parent, position + length, name))
            if links_file(kind) and name not in DOTS and (parent, position) not in self.void:
                found = self.listed(number, kind)
