"""The host's files and a card's behind one interface, so that one copier serves both ways."""

import errno
import fnmatch
import glob
import os
import stat
import sys
from dataclasses import dataclass
from typing import Any

import pathvalidate

from lean_mpy.errors import ELOOP, ENOENT, ENOTDIR, EOPNOTSUPP

from ..problems import Problem, about
from .volumes import is_damage


@dataclass(frozen=True)
class Info:
    mode: int
    size: int
    mtime_ns: int
    identity: tuple[int, int]
    links: int

    @property
    def kind(self) -> int:
        return stat.S_IFMT(self.mode)


def join(directory: bytes, name: bytes) -> bytes:
    return directory.rstrip(b"/") + b"/" + name


def is_plain_name(name: bytes) -> bool:
    return name not in (b"", b".", b"..") and b"/" not in name and b"\0" not in name


def _matches(name: bytes, pattern: bytes) -> bool:
    if name.startswith(b".") and not pattern.startswith(b"."):
        return False
    return is_plain_name(name) and fnmatch.fnmatchcase(name, pattern)


class HostTree:
    """Its methods are `os`'s own, where nothing else is said."""

    def __init__(self, image: str) -> None:
        found = os.stat(image) if os.path.isfile(image) else None
        self.image = found and (found.st_dev, found.st_ino)  # Never copied, nor overwritten.

    def __getattr__(self, name: str) -> Any:
        return getattr(os, name)

    open: Any = staticmethod(open)
    rename = staticmethod(os.replace)
    is_directory = staticmethod(os.path.isdir)

    def info(self, path: bytes, follow: bool = False) -> Info | None:
        try:
            found = os.stat(path, follow_symlinks=follow)
        except FileNotFoundError:
            return None
        identity = (found.st_dev, found.st_ino)
        if identity == self.image:
            raise OSError(errno.EBUSY, "that is the image itself")
        return Info(found.st_mode, found.st_size, found.st_mtime_ns, identity, found.st_nlink)

    def names(self, path: bytes) -> list[bytes]:
        inodes = {entry.name: entry.stat(follow_symlinks=False) for entry in os.scandir(path)}
        return sorted(n for n, s in inodes.items() if (s.st_dev, s.st_ino) != self.image)

    def expand(self, pattern: bytes) -> list[bytes]:
        if os.path.lexists(pattern):
            return [pattern]
        return sorted(path.rstrip(b"/") for path in glob.glob(pattern))

    def check_name(self, name: bytes) -> None:
        if sys.platform == "win32":  # Where `a\b`, `c:` and `NUL` are not plain names.
            if not pathvalidate.is_valid_filename(name.decode(errors="replace"), "windows"):
                raise OSError(errno.EINVAL, "Windows does not allow this name")

    def set_details(self, path: bytes, info: Info) -> None:
        if info.kind != stat.S_IFLNK:
            # Some LEAN tools store no permissions at all, and no card may hand out set-uid.
            least = 0o700 if info.kind == stat.S_IFDIR else 0 if info.mode & 0o400 else 0o600
            os.chmod(path, info.mode & 0o777 | least)
            os.utime(path, ns=(info.mtime_ns, info.mtime_ns))
        elif os.utime in os.supports_follow_symlinks:
            os.utime(path, ns=(info.mtime_ns, info.mtime_ns), follow_symlinks=False)


class CardTree:
    """Its methods are the file system's own, where nothing else is said."""

    def __init__(self, fs: Any, latest_ns: int | None = None) -> None:
        self.fs = fs
        self.latest_ns = latest_ns

    def __getattr__(self, name: str) -> Any:
        return getattr(self.fs, name)

    def info(self, path: bytes, follow: bool = False) -> Info | None:
        try:
            found = self.fs.stat(path) if follow else self.fs.lstat(path)
        except OSError as fault:
            if fault.errno != ENOENT:
                raise
            return None
        mtime_ns = self.fs.times_ns(path, follow_symlinks=follow)[1]
        return Info(found[0], found[6], mtime_ns, (0, found[1]), found[3])

    def names(self, path: bytes, hidden: bool = True) -> list[bytes]:
        return sorted(entry[0] for entry in self.fs.ilistdir(path, hidden))

    def expand(self, pattern: bytes) -> list[bytes]:
        """As a shell would. A damaged file matches too, so that its user can report it."""
        if self._exists(pattern):
            return [pattern]
        found = [b"/"] if glob.has_magic(pattern) else []
        for part in filter(None, pattern.split(b"/")):
            found = [
                join(folder, name)
                for folder in filter(self.is_directory, found)
                for name in (self.names(folder) if glob.has_magic(part) else [part])
                if name == part or _matches(name, part)
            ]
        return list(filter(self.is_directory if pattern.endswith(b"/") else self._exists, found))

    def is_directory(self, path: bytes) -> bool:
        try:
            return stat.S_ISDIR(self.fs.stat(path)[0])
        except OSError as fault:
            if fault.errno not in (ENOENT, ENOTDIR, ELOOP) and not self._is_damage(fault):
                raise
            return False

    def _exists(self, path: bytes) -> bool:
        try:
            return bool(self.info(path))
        except OSError as fault:
            if not self._is_damage(fault):
                raise
            # In a damaged directory, any name that is not found may have been there.
            return not glob.has_magic(path)

    def _is_damage(self, fault: OSError) -> bool:
        """Passing over it hides nothing: `volumes.opened` reports damage in the end."""
        return is_damage(self.fs, fault)

    def check_name(self, name: bytes) -> None:
        """The file system refuses what it cannot store."""

    def set_details(self, path: bytes, info: Info) -> None:
        mtime_ns = info.mtime_ns if self.latest_ns is None else min(info.mtime_ns, self.latest_ns)
        self.optional("chmod", path, stat.S_IMODE(info.mode), follow_symlinks=False)
        self.fs.utime(path, ns=(mtime_ns, mtime_ns), follow_symlinks=False)

    def optional(self, method: str, *args: Any, **options: Any) -> Any:
        """Call what not every format has."""
        try:
            return getattr(self.fs, method)(*args, **options)
        except OSError as fault:
            if fault.errno != EOPNOTSUPP:
                raise
            return None


Tree = HostTree | CardTree


def matching(tree: Tree, pattern: bytes) -> list[bytes]:
    with about(pattern):
        found = tree.expand(pattern)
    if not found:
        raise Problem(f"{os.fsdecode(pattern)}: no such file or directory")
    return found
