"""A mounted volume as a FUSE file system."""

import errno
import itertools
import os
import signal
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import mfusepy

from lean_mpy.flags import XATTR_CREATE, XATTR_REPLACE

from ..problems import Problem, host_errno
from .devices import Device
from .names import respelled
from .trees import CardTree, is_plain_name, join


@dataclass(frozen=True)
class _Numbers:
    """Those of a system's constants that FUSE hands on as they are."""

    utime_now: int
    utime_omit: int
    xattr_create: int
    xattr_replace: int


_LINUX = _Numbers((1 << 30) - 1, (1 << 30) - 2, 1, 2)
_MACOS = _Numbers(-1, -2, 2, 4)
_NO_ID = 0xFFFFFFFF
_RENAME_NOREPLACE = 1
_STOPPED_BY_SIGNAL = 8  # libfuse's exit status.
_HIDDEN = ".fuse_hidden"  # What libfuse renames an open file to, in place of removing it.
_PATH_ARGUMENTS = {"link": (0, 1), "symlink": (1,)}  # For the rest, only the first is a path.


@contextmanager
def _host_errors() -> Iterator[None]:
    try:
        yield
    except OSError as fault:
        raise mfusepy.FuseOSError(host_errno(fault.errno or errno.EIO)) from fault


class _Translated:
    """Takes paths as FUSE gives them, serves only `uid` and root, and raises the host's errors."""

    def __init__(self, inner: Any, uid: int) -> None:
        self._inner = inner
        self._uid = uid

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*args: Any, **options: Any) -> Any:
            if mfusepy.fuse_get_context()[0] not in (0, self._uid):
                raise mfusepy.FuseOSError(errno.EACCES)
            raw = [os.fsencode(arg) if isinstance(arg, str) else arg for arg in args]
            for index, arg in enumerate(args):
                if isinstance(arg, str) and index in _PATH_ARGUMENTS.get(name, (0,)):
                    raw[index] = self.stored(arg)
            with _host_errors():
                return getattr(self._inner, name)(*raw, **options)

        return call

    def stored(self, path: str) -> bytes:
        """In the normal form that the card has."""
        with _host_errors():
            return respelled(self._inner, os.fsencode(path))


class Mount(mfusepy.Operations):
    use_ns = True

    def __init__(
        self, fs: Any, device: Device, uid: int, gid: int, on_ready: Callable[[], None]
    ) -> None:
        self.fs: Any = _Translated(CardTree(fs), uid)
        self.device = device
        self.uid, self.gid = uid, gid
        self.on_ready = on_ready
        self.files: dict[int, Any] = {}
        self.numbers = itertools.count(1)
        self.system = _MACOS if sys.platform == "darwin" else _LINUX

    def init(self, path: str) -> None:
        self.on_ready()

    def getattr(self, path: str, fh: int | None = None) -> dict[str, Any]:
        mode, number, _, links, uid, gid, size = self.fs.lstat(path)[:7]
        accessed, modified, changed = self.fs.times_ns(path, follow_symlinks=False)
        return {
            "st_mode": mode,
            "st_ino": number,
            "st_nlink": links,
            "st_uid": uid or self.uid,  # A board knows no users: its files are yours.
            "st_gid": gid or self.gid,
            "st_size": size,
            "st_blocks": -(-size // 512),
            "st_atime": accessed,
            "st_mtime": modified,
            "st_ctime": changed,
        }

    def statfs(self, path: str) -> dict[str, int]:
        names = ("f_bsize", "f_frsize", "f_blocks", "f_bfree", "f_bavail")
        return dict(zip(names, self.fs.statvfs("/"))) | {"f_namemax": 255}

    def readdir(self, path: str, fh: int) -> Iterator[Any]:
        yield from (".", "..")
        for name, kind, number, _ in self.fs.ilistdir(path, True):
            if is_plain_name(name):
                yield os.fsdecode(name), {"st_mode": kind, "st_ino": number}, 0

    def _open(self, path: str, mode: str) -> int:
        number = next(self.numbers)
        self.files[number] = _Translated(self.fs.open(path, mode=mode), self.uid)
        return number

    def open(self, path: str, flags: int) -> int:
        if flags & os.O_TRUNC:
            return self._open(path, "w+b")
        return self._open(path, "rb" if flags & os.O_ACCMODE == os.O_RDONLY else "r+b")

    def create(self, path: str, mode: int, fi: Any = None) -> int:
        number = self._open(path, "x+b")
        self._set_mode(path, mode)
        return number

    def _set_mode(self, path: str, mode: int) -> None:
        """A format with no permissions can still make files."""
        try:
            self.chmod(path, mode)
        except OSError as fault:
            if fault.errno != errno.EOPNOTSUPP:
                raise

    def read(self, path: str, size: int, offset: int, fh: int) -> bytes:
        self.files[fh].seek(offset)
        return self.files[fh].read(size)

    def write(self, path: str, data: bytes, offset: int, fh: int) -> int:
        self.files[fh].seek(offset)
        return self.files[fh].write(data)

    def truncate(self, path: str, length: int, fh: int | None = None) -> int:
        number = self._open(path, "r+b")
        try:
            self.files[number].truncate(length)
        finally:
            self.release(path, number)
        return 0

    def flush(self, path: str, fh: int) -> int:
        self.files[fh].flush()
        return 0

    def fsync(self, path: str, datasync: int, fh: int) -> int:
        self.flush(path, fh)
        if self.device.writable:
            self.device.flush()
        return 0

    def release(self, path: str, fh: int) -> int:
        self.files.pop(fh).close()
        return 0

    def mkdir(self, path: str, mode: int) -> int:
        self.fs.mkdir(path)
        self._set_mode(path, mode)
        return 0

    def rmdir(self, path: str) -> int:
        return self.fs.rmdir(path) or 0

    def unlink(self, path: str) -> int:
        return self.fs.remove(path) or 0

    def rename(self, old: str, new: str) -> int:
        source, target = self.fs.stored(old), self.fs.stored(new)
        if source != os.fsencode(old) and os.path.basename(new).startswith(_HIDDEN):
            # libfuse takes two spellings for two files, and might be hiding the one that it moves.
            raise mfusepy.FuseOSError(errno.EBUSY)
        if source == target:  # The same name, spelled another way.
            target = join(os.path.dirname(source), os.fsencode(os.path.basename(new)))
        return self.fs.rename(source, target) or 0  # As bytes, which are not respelled again.

    def link(self, target: str, source: str) -> int:
        return self.fs.link(source, target) or 0

    def symlink(self, target: str, source: str) -> int:
        return self.fs.symlink(source, target) or 0

    def readlink(self, path: str) -> str:
        return os.fsdecode(self.fs.readlink(path))

    def chmod(self, path: str, mode: int) -> int:
        return self.fs.chmod(path, stat.S_IMODE(mode), follow_symlinks=False) or 0

    def chown(self, path: str, uid: int, gid: int) -> int:
        ids = [-1 if value == _NO_ID else value for value in (uid, gid)]
        if all(new in (-1, old) for new, old in zip(ids, self.fs.lstat(path)[4:6])):
            return 0  # `cp -a` asks for this even of a format that stores no owner.
        return self.fs.chown(path, *ids, follow_symlinks=False) or 0

    def utimens(self, path: str, times: tuple[int, int] | None = None) -> int:
        """mfusepy hands on utimensat's two special values as if they were nanoseconds."""
        old = self.fs.times_ns(path, follow_symlinks=False)
        if not times or self.system.utime_now in times:
            self.fs.utime(path, follow_symlinks=False)
        now = self.fs.times_ns(path, follow_symlinks=False)
        special = [
            {self.system.utime_now: now[i], self.system.utime_omit: old[i]} for i in range(2)
        ]
        wanted = tuple(special[i].get(value, value) for i, value in enumerate(times or now[:2]))
        return self.fs.utime(path, ns=wanted, follow_symlinks=False) or 0

    def listxattr(self, path: str) -> list[str]:
        return self.fs.listxattr(path, follow_symlinks=False)

    def getxattr(self, path: str, name: str, position: int = 0) -> bytes:
        return self.fs.getxattr(path, name, follow_symlinks=False)

    def setxattr(self, path: str, name: str, value: bytes, options: int, position: int = 0) -> int:
        if name.startswith("system.posix_acl"):  # Storing it would not enforce it.
            raise mfusepy.FuseOSError(errno.EOPNOTSUPP)
        if position:  # macOS writes a resource fork in parts, and each would replace the last.
            raise mfusepy.FuseOSError(errno.EOPNOTSUPP)
        flags = XATTR_CREATE if options & self.system.xattr_create else 0
        flags |= XATTR_REPLACE if options & self.system.xattr_replace else 0
        return self.fs.setxattr(path, name, value, flags, follow_symlinks=False) or 0

    def removexattr(self, path: str, name: str) -> int:
        return self.fs.removexattr(path, name, follow_symlinks=False) or 0


class _Session(mfusepy.FUSE):
    def rename_fuse_3(self, old: bytes, new: bytes, flags: int) -> int:
        """mfusepy drops the flags, so that an exchange would replace one file with the other."""
        if flags & ~_RENAME_NOREPLACE:  # That one the kernel has already seen to.
            raise mfusepy.FuseOSError(errno.EINVAL)
        return super().rename_fuse_3(old, new, flags)


def _owner() -> tuple[int, int]:
    """A raw card needs sudo, but its files are for whoever typed that."""
    ids = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if os.getuid() == 0 and all(number.isdecimal() for number in ids):
        return int(ids[0]), int(ids[1])
    return os.getuid(), os.getgid()


def serve(
    fs: Any, device: Device, directory: str, readonly: bool, on_ready: Callable[[], None]
) -> None:
    """Run until the directory is unmounted, or Ctrl-C."""
    uid, gid = _owner()
    for number in (signal.SIGTERM, signal.SIGHUP):  # libfuse unmounts on those that nobody handles.
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    try:
        _Session(
            Mount(fs, device, uid, gid, on_ready),
            directory,
            foreground=True,
            nothreads=True,
            fsname="leanfs",
            ro=readonly,
            allow_other=uid != os.getuid(),  # `_Translated` turns away all but the owner.
            use_ino=True,
            entry_timeout=0,  # Or a removed file would linger under its other spelling.
            attr_timeout=0,  # Or one name of a file would not show a change made through another.
        )
    except RuntimeError as fault:
        if fault.args != (_STOPPED_BY_SIGNAL,):
            advice = "you must own it, and have access to /dev/fuse"
            raise Problem(f"FUSE could not mount {directory}: {advice}") from None
