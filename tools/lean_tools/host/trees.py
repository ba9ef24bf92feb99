"""The host's files and a card's behind one interface, so that one copier serves both ways."""

import errno
import os
import re
import stat
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pathvalidate

from lean_mpy.errors import EIO, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, EOPNOTSUPP

from ..problems import describe
from .devices import is_card
from .volumes import device_of, is_damage
from .zones import ON_UTC, BoardClock

_CHUNK = 4 << 20
_SLOW_CHUNK = 64 << 10  # So that a progress bar moves.
_STANDARD_INPUT = (b"-", b"/dev/stdin")
_DESCRIPTOR = re.compile(rb"/(dev|proc/(self|\d+))/fd/\d+")


@dataclass(frozen=True)
class Info:
    mode: int
    size: int
    mtime_ns: int
    identity: tuple[int, int]
    links: int
    is_stream: bool = False  # Then its size is not known.

    @property
    def kind(self) -> int:
        return stat.S_IFMT(self.mode)


def join(directory: bytes, name: bytes) -> bytes:
    return directory.rstrip(b"/") + b"/" + name


def is_plain_name(name: bytes) -> bool:
    return name not in (b"", b".", b"..") and b"/" not in name and b"\0" not in name


def names_a_descriptor(path: bytes) -> bool:
    """Such a path is a link, but stands for the data that comes through it. It has no real name."""
    return path in _STANDARD_INPUT or bool(_DESCRIPTOR.fullmatch(path))


class PartlyListed(OSError):
    """A directory that could be read only as far as `names`."""

    def __init__(self, cause: OSError, names: list[bytes]) -> None:
        super().__init__(cause.errno, f"not all of it can be listed: {describe(cause)}")
        self.names = names


class HostTree:
    """Its methods are `os`'s own, where nothing else is said."""

    def __init__(self, image: str) -> None:
        found = os.stat(image) if not is_card(image) and os.path.isfile(image) else None
        self.image = found and (found.st_dev, found.st_ino)  # Never copied, nor overwritten.
        self._streams: set[bytes] = set()

    def __getattr__(self, name: str) -> Any:
        return getattr(os, name)

    chunk_size = _CHUNK
    rename = staticmethod(os.replace)
    is_directory = staticmethod(os.path.isdir)

    def info(self, path: bytes, follow: bool = False) -> Info | None:
        try:
            is_stream = path in self._streams
            if is_stream and path in _STANDARD_INPUT:
                found = os.fstat(0)
            else:
                found = os.stat(path, follow_symlinks=follow or is_stream)
        except FileNotFoundError:
            return None
        identity = (found.st_dev, found.st_ino)
        if identity == self.image:
            raise OSError(errno.EBUSY, "that is the image itself")
        if is_stream:
            return Info(stat.S_IFREG | 0o644, 0, time.time_ns(), identity, 1, is_stream)
        return Info(found.st_mode, found.st_size, found.st_mtime_ns, identity, found.st_nlink)

    def names(self, path: bytes) -> list[bytes]:
        inodes = {entry.name: entry.stat(follow_symlinks=False) for entry in os.scandir(path)}
        return sorted(n for n, s in inodes.items() if (s.st_dev, s.st_ino) != self.image)

    def exists(self, path: bytes) -> bool:
        return path in self._streams or os.path.lexists(path)

    def split_root(self, pattern: bytes) -> tuple[bytes, bytes]:
        drive, rest = os.path.splitdrive(pattern)
        rest = rest.replace(os.sep.encode(), b"/")
        return drive + (b"/" if rest.startswith(b"/") else b""), rest

    def hint(self, missing: bytes) -> str:
        return " on this computer"

    def accept_stream(self, path: bytes) -> None:
        """If this names standard input or a pipe, let it pass for a file of what comes through."""
        if names_a_descriptor(path) or Path(os.fsdecode(path)).is_fifo():
            self._streams.add(path)

    def open(self, path: bytes, mode: str) -> Any:
        if path in _STANDARD_INPUT and path in self._streams:
            return open(0, mode, closefd=False)
        return open(path, mode)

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

    def __init__(self, fs: Any, latest_ns: int | None = None, clock: BoardClock = ON_UTC) -> None:
        self.fs = fs
        self.clock = clock
        self.latest_ns = latest_ns
        self.chunk_size = _SLOW_CHUNK if device_of(fs).is_slow else _CHUNK

    def __getattr__(self, name: str) -> Any:
        return getattr(self.fs, name)

    def info(self, path: bytes, follow: bool = False) -> Info | None:
        try:
            found = self.fs.stat(path) if follow else self.fs.lstat(path)
        except OSError as fault:
            if fault.errno != ENOENT:
                raise
            return None
        mtime_ns = self.clock.true_ns(self.fs.times_ns(path, follow_symlinks=follow)[1])
        return Info(found[0], found[6], mtime_ns, (0, found[1]), found[3])

    def names(self, path: bytes, hidden: bool = True) -> list[bytes]:
        found = []
        try:
            for entry in self.fs.ilistdir(path, hidden):
                found.append(entry[0])
        except OSError as fault:
            if fault.errno == EIO and found:
                raise PartlyListed(fault, sorted(found)) from fault
            raise
        return sorted(found)

    def exists(self, path: bytes) -> bool:
        try:
            return bool(self.fs.lstat(path))
        except OSError as fault:
            if fault.errno not in (ENOENT, ENAMETOOLONG, ELOOP):
                raise
            return False

    def split_root(self, pattern: bytes) -> tuple[bytes, bytes]:
        return b"/", pattern

    def hint(self, missing: bytes) -> str:
        """A board's programs see the card under /sd, so people type that."""
        mounted = missing == b"/sd" or missing.startswith(b"/sd/")
        return "; leave out /sd, since paths start at the card's own root" if mounted else ""

    def is_directory(self, path: bytes) -> bool:
        try:
            return stat.S_ISDIR(self.fs.stat(path)[0])
        except OSError as fault:
            if fault.errno not in (ENOENT, ENOTDIR, ELOOP) and not self._is_damage(fault):
                raise
            return False

    def leads_somewhere(self, link: bytes) -> bool:
        try:
            return bool(self.fs.stat(link))
        except OSError as fault:
            if fault.errno not in (ENOENT, ENOTDIR, ELOOP, ENAMETOOLONG):
                raise
            return False

    def _is_damage(self, fault: OSError) -> bool:
        """Passing over it hides nothing: `volumes.opened` reports damage in the end."""
        return is_damage(self.fs, fault)

    def check_name(self, name: bytes) -> None:
        """The file system refuses what it cannot store."""

    def set_details(self, path: bytes, info: Info) -> None:
        mtime_ns = info.mtime_ns if self.latest_ns is None else min(info.mtime_ns, self.latest_ns)
        mtime_ns = self.clock.stored_ns(mtime_ns)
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
