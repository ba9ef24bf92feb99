"""Copying files and trees. What cannot be copied is reported, and the rest goes on."""

import errno
import os
import stat
from collections.abc import Callable
from dataclasses import dataclass, field

from lean_mpy.errors import EOPNOTSUPP

from ..problems import Problem, about, describe, is_gone
from .names import is_literal, locate, matching, normal_forms
from .trees import (
    CardTree,
    Info,
    PartlyListed,
    Tree,
    is_plain_name,
    join,
    names_a_descriptor,
)

_SECOND = 1_000_000_000
_LEAVES = (stat.S_IFREG, stat.S_IFLNK)


def _same_time(a: int, b: int) -> bool:
    """As far as the coarser of the two file systems can tell."""
    unit = 1000 if a % _SECOND and b % _SECOND else _SECOND
    return a // unit == b // unit


@dataclass
class Copier:
    source: Tree
    target: Tree
    complain: Callable[[str], object]
    advance: Callable[[int], object] = lambda count: None
    update: bool = False
    announce: Callable[[bytes], object] = lambda path: None
    copied: int = 0
    copied_bytes: int = 0
    unchanged: int = 0
    failed: int = 0
    links: list[bytes] = field(default_factory=list)  # The symbolic ones that were made.
    _made: set[tuple[int, int]] = field(default_factory=set)
    _first_names: dict[tuple[int, int], bytes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._buffer = bytearray(min(self.source.chunk_size, self.target.chunk_size))

    def plan(self, patterns: list[bytes], destination: bytes) -> list[tuple[bytes, bytes]]:
        """Pair sources with targets as `cp -r` does. "/", "dir/" and "dir/." mean the contents."""
        sources = [path for pattern in patterns for path in matching(self.source, pattern)]
        several = len(patterns) > 1 or not is_literal(self.source, patterns[0])
        if isinstance(self.target, CardTree):
            destination = locate(self.target, destination)
        with about(destination):
            into = several or destination.endswith(b"/") or self.target.is_directory(destination)
            for path in filter(names_a_descriptor, sources if into else ()):
                info = self.source.info(path)
                if info and info.is_stream:
                    raise Problem(f"{os.fsdecode(path)} has no name: give it a PATH such as /data")
            return self._pair(sources, several, destination)

    def _pair(
        self, sources: list[bytes], several: bool, destination: bytes
    ) -> list[tuple[bytes, bytes]]:
        there = self.target.info(destination, True)
        into = bool(there and there.kind == stat.S_IFDIR)
        names = [os.path.basename(path) for path in sources]
        whole_tree = self.update and self.source.is_directory(sources[0])
        if several or destination.endswith(b"/") or whole_tree or not is_plain_name(names[0]):
            if there and not into:
                raise Problem(f"{os.fsdecode(destination)} is not a directory")
            if not there:
                self.target.mkdir(destination)
            into = True
        if not into:
            if not self.target.is_directory(os.path.dirname(destination) or b"."):
                raise OSError(errno.ENOENT, "its directory does not exist")
            return [(sources[0], destination)]
        return [
            (s, join(destination, n if is_plain_name(n) else b".")) for s, n in zip(sources, names)
        ]

    def total_size(self, pairs: list[tuple[bytes, bytes]]) -> int:
        """For the progress bar. Whatever is wrong here, the copy will meet it and say so."""
        todo, seen, total = [source for source, _ in pairs], set(), 0
        while todo:
            path = todo.pop()
            try:
                info = self.source.info(path)
                if info and info.kind == stat.S_IFDIR and info.identity not in seen:
                    seen.add(info.identity)
                    todo += [join(path, n) for n in self.source.names(path) if is_plain_name(n)]
                elif info and info.kind == stat.S_IFREG:
                    total += info.size
            except OSError:
                continue
        return total

    def copy(self, pairs: list[tuple[bytes, bytes]]) -> None:
        # A directory comes up a second time, with its details, once its contents are in.
        todo: list[tuple[bytes, bytes, Info | None]] = [(s, t, None) for s, t in reversed(pairs)]
        while todo:
            source, target, finished = todo.pop()
            try:
                if finished:
                    self._set_details(source, target, finished)
                else:
                    todo += self._copy_one(source, target)
            except OSError as fault:
                if is_gone(fault):
                    raise
                fault.filename = None
                self._fail(source, describe(fault))

    def _fail(self, path: bytes, reason: str) -> None:
        self.failed += 1
        self.complain(f"{os.fsdecode(path)}: not copied: {reason}")

    def _copy_one(self, source: bytes, target: bytes) -> list[tuple[bytes, bytes, Info | None]]:
        info = self.source.info(source)
        if not info:
            raise OSError(errno.ENOENT, "it has vanished")
        merging = target.endswith(b"/.")
        if not merging:
            self.target.check_name(os.path.basename(target))
            target = self._as_stored(source, target)
        old = self.target.info(target)
        if old and old.identity in self._made and not merging:
            if self._first_names.get(info.identity, target) == target or info.links < 2:
                raise OSError(errno.EEXIST, "its name collides with one that was just copied")
        if old and old.kind not in ((stat.S_IFDIR,) if info.kind == stat.S_IFDIR else _LEAVES):
            # So a symbolic link is never followed, either.
            raise OSError(errno.EEXIST, "something of another kind is in the way")
        if info.kind == stat.S_IFDIR:
            later = [] if merging else [(source, target, info)]
            return later + self._enter(source, target, info, old)
        if info.kind not in _LEAVES:
            raise OSError(errno.EINVAL, "not a file, a directory or a link")
        if self.update and old and self._is_unchanged(source, target, info, old):
            self.unchanged += 1
            self.advance(info.size)
        else:
            self._replace(source, target, info, old)
        self._note(target)
        if info.links > 1:
            self._first_names.setdefault(info.identity, target)
        return []

    def _as_stored(self, source: bytes, target: bytes) -> bytes:
        """A card's file is replaced by one whose name differs only in its normal form."""
        name = os.path.basename(target)
        if name.isascii() or not isinstance(self.target, CardTree) or self.target.exists(target):
            return target
        for other in normal_forms(name):
            twin, stored = (path[: path.rfind(b"/") + 1] + other for path in (source, target))
            if self.target.exists(stored) and not self._is_another(twin, source):
                return stored
        return target

    def _is_another(self, path: bytes, source: bytes) -> bool:
        """On macOS, both forms of a name lead to one file."""
        one, other = self.source.info(path), self.source.info(source)
        return bool(one and other and one.identity != other.identity)

    def _is_unchanged(self, source: bytes, target: bytes, info: Info, old: Info) -> bool:
        same = (info.kind, info.size) == (old.kind, old.size) and not info.is_stream
        return same and _same_time(info.mtime_ns, old.mtime_ns)

    def _note(self, target: bytes) -> None:
        made = self.target.info(target)
        if made:
            self._made.add(made.identity)

    def _enter(
        self, source: bytes, target: bytes, info: Info, old: Info | None
    ) -> list[tuple[bytes, bytes, Info | None]]:
        if info.identity in self._first_names:
            raise OSError(errno.ELOOP, "this directory was met before")
        self._first_names[info.identity] = target
        if not old:
            self.target.mkdir(target)
        self._note(target)
        children: list[tuple[bytes, bytes, Info | None]] = []
        try:
            names = self.source.names(source)
        except PartlyListed as fault:
            names = fault.names
            self.failed += 1
            self.complain(f"{os.fsdecode(source)}: {describe(fault)}")
        for name in reversed(names):
            if is_plain_name(name):
                children.append((join(source, name), join(target, name), None))
            else:
                self._fail(join(source, name), "no file may have this name")
        return children

    def _replace(self, source: bytes, target: bytes, info: Info, old: Info | None) -> None:
        """An old file stays until the new one is whole, and half a new one does not stay."""
        staged = target
        while self.target.info(staged):
            staged = os.path.join(
                os.path.dirname(target), b".leanfs-%s" % os.urandom(4).hex().encode()
            )
        try:
            size = self._create(source, staged, info, target)
            self._set_details(source, staged, info)
            if old:
                self._supersede(target, old, staged)
        except BaseException:
            if self.target.info(staged):
                self.target.remove(staged)
            raise
        if old and self.target.info(staged):  # Both were names of one file, which rename ignores.
            self.target.remove(staged)
        self.copied += 1
        self.copied_bytes += size
        if info.kind == stat.S_IFLNK:
            self.links.append(target)
        self.announce(target)

    def _supersede(self, path: bytes, old: Info, staged: bytes) -> None:
        self.target.rename(staged, path)

    def _create(self, source: bytes, target: bytes, info: Info, final: bytes) -> int:
        """Returns how many bytes of data that took. `final` is the name that it will have."""
        if info.identity in self._first_names:
            try:
                self.target.link(self._first_names[info.identity], target)
                return 0
            except OSError as fault:
                if fault.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.EXDEV, EOPNOTSUPP):
                    raise  # Otherwise there are no hard links there, and a copy must do.
        if info.kind == stat.S_IFLNK:
            text = self.source.readlink(source)
            if b"\0" in text:
                raise OSError(errno.EINVAL, "its target holds a NUL")
            self.target.symlink(text, target)
            return 0
        return self._copy_data(source, target, final)

    def _copy_data(self, source: bytes, target: bytes, final: bytes) -> int:
        size = 0
        with self.source.open(source, "rb") as reader, self.target.open(target, "xb") as writer:
            while count := reader.readinto(self._buffer):
                writer.write(memoryview(self._buffer)[:count])
                size += count
                self.advance(count)
        return size

    def _set_details(self, source: bytes, target: bytes, info: Info) -> None:
        if isinstance(self.source, CardTree) and isinstance(self.target, CardTree):
            self.copy_extras(self.source, source, self.target, target)
        self.target.set_details(target, info)

    @staticmethod
    def copy_extras(old: CardTree, source: bytes, new: CardTree, target: bytes) -> None:
        """Between cards, owners, attributes and flags come along too."""
        new.chown(target, *old.lstat(source)[4:6], follow_symlinks=False)
        for name in old.optional("listxattr", source, follow_symlinks=False) or ():
            value = old.getxattr(source, name, follow_symlinks=False)
            new.setxattr(target, name, value, follow_symlinks=False)
        if flags := old.optional("getflags", source):
            new.chflags(target, flags)
