"""Methods of a mounted file system that MicroPython's `os` has no names for.

Paths are relative to the volume: "/log.csv", not "/sd/log.csv". Every change is on the card
when the call returns. A format that cannot do one of these raises EOPNOTSUPP.
"""

from ..errors import EEXIST, EINVAL, ENAMETOOLONG, ENOENT, EOPNOTSUPP, EPERM, error
from ..platform.clock import EPOCH_SECONDS, Clock
from ..platform.runtime import const, load
from ..volume.node import DIRECTORY, SYMLINK
from . import namespace as operations
from .listing import decode_name
from .paths import MAX_TARGET, resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from .filesystem import Vfs

    Path = str | bytes

_MAX_MICROS = (1 << 63) - 1
_READING = ("getflags", "listxattr", "getxattr", "listtrash", "getlabel")


def _apply(vfs: "Vfs", name: str, request: "tuple[Path, bool, tuple[Any, ...]]") -> "Any":
    """Call the format's own function for one of these methods."""
    path, follow, args = request
    volume = vfs._enter()
    place = resolve(volume, vfs._cwd, path, follow)
    function = getattr(load(volume.extras), name, None) if volume.extras else None
    if not function:
        raise error(EOPNOTSUPP, "this format has no " + name)
    if name in _READING:
        return function(place, *args)
    if name == "link":
        node = place.existing()
        new = resolve(volume, vfs._cwd, args[0], False)
        if node.kind == DIRECTORY:
            raise error(EPERM, "a directory can have only one name")
        if new.node or new.slash:
            raise error(EEXIST if new.node else ENOENT)
        args = (new.trail[-1], new.new_name())
    volume.start_writing(name == "purge")
    function(place, *args)
    volume.sync()


def _readlink(vfs: "Vfs", path: "Path", _: None) -> bytes:
    node = resolve(vfs._enter(), vfs._cwd, path, False).existing()
    if node.kind != SYMLINK:
        raise error(EINVAL, "not a symbolic link")
    if node.size > MAX_TARGET:
        raise error(ENAMETOOLONG)
    return node.read_bytes(0, node.size)


def _times(vfs: "Vfs", path: "Path", follow: bool) -> "tuple[int, ...]":
    return resolve(vfs._enter(), vfs._cwd, path, follow).existing().stat()[4:]


def _bytes(value: "Any") -> bytes:
    return value.encode() if isinstance(value, str) else bytes(memoryview(value))


def _follows(path: "Path", follow: bool) -> bool:
    """As in POSIX, "link/" is what the link points to."""
    return follow or _bytes(path).endswith(b"/")


class Extras:
    def __init__(self, vfs: "Vfs") -> None:
        self._vfs = vfs
        self._run = vfs._guard.run

    def _call(self, name: str, path: "Path", follow: bool, *args: "Any") -> "Any":
        return self._run(_apply, self._vfs, name, (_bytes(path), follow, args))

    def lstat(self, path: "Path") -> "tuple[int, ...]":
        return self._run(operations.stat, self._vfs, _bytes(path), _follows(path, False))

    def readlink(self, path: "Path") -> "Any":
        target = self._run(_readlink, self._vfs, _bytes(path), None)
        return decode_name(target) if isinstance(path, str) else target

    def symlink(self, target: "Path", path: "Path") -> None:
        raw = _bytes(target)
        if not raw or len(raw) > MAX_TARGET:
            raise error(ENAMETOOLONG if raw else ENOENT)
        if b"\0" in raw or decode_name(raw).encode() != raw:
            raise error(EINVAL, "a target must be UTF-8 with no NUL")
        self._run(operations.create, self._vfs, _bytes(path), raw)

    def link(self, source: "Path", path: "Path") -> None:
        self._call("link", source, False, _bytes(path))

    def chmod(self, path: "Path", mode: int, *, follow_symlinks: bool = True) -> None:
        self._call("chmod", path, follow_symlinks, mode & 0o7777)

    def chown(self, path: "Path", uid: int, gid: int, *, follow_symlinks: bool = True) -> None:
        """-1 leaves an id as it is."""
        if not (-1 <= uid | 0 <= 0xFFFFFFFF and -1 <= gid | 0 <= 0xFFFFFFFF):
            raise error(EINVAL, "ids have 32 bits")
        self._call("chown", path, follow_symlinks, uid, gid)

    def utime(
        self,
        path: "Path",
        times: "tuple[float, float] | None" = None,
        *,
        ns: "tuple[int, int] | None" = None,
        follow_symlinks: bool = True,
    ) -> None:
        """Set the times of access and modification, in the port's epoch. The default is now."""
        if ns and times:
            raise ValueError("give times or ns, not both")
        given = [(n | 0) // 1000 for n in ns] if ns else [round(t * 1_000_000) for t in times or ()]
        micros = [t + EPOCH_SECONDS * 1_000_000 for t in given]
        if len(micros) not in (0, 2) or any(abs(t) > _MAX_MICROS for t in micros):
            raise error(EINVAL, "times must be two, and within 290,000 years")
        self._call("utime", path, follow_symlinks, *(micros or [Clock().now()] * 2))

    def times_ns(self, path: "Path", *, follow_symlinks: bool = True) -> "tuple[int, ...]":
        """The three times of `stat`, in nanoseconds."""
        times = self._run(_times, self._vfs, _bytes(path), _follows(path, follow_symlinks))
        return tuple((t - EPOCH_SECONDS * 1_000_000) * 1000 for t in times)

    def getflags(self, path: "Path") -> int:
        """See lean_mpy.flags. A symbolic link is not followed."""
        return self._call("getflags", path, False)

    def chflags(self, path: "Path", flags: int) -> None:
        self._call("chflags", path, False, flags | 0)

    def listxattr(self, path: "Path", *, follow_symlinks: bool = True) -> "list[str]":
        names = self._call("listxattr", path, follow_symlinks)
        return [decode_name(name) for name in names]

    def getxattr(self, path: "Path", name: "Path", *, follow_symlinks: bool = True) -> bytes:
        return self._call("getxattr", path, follow_symlinks, _bytes(name))

    def setxattr(
        self,
        path: "Path",
        name: "Path",
        value: "Any",
        flags: int = 0,
        *,
        follow_symlinks: bool = True,
    ) -> None:
        self._call("setxattr", path, follow_symlinks, _bytes(name), _bytes(value), flags | 0)

    def removexattr(self, path: "Path", name: "Path", *, follow_symlinks: bool = True) -> None:
        self._call("removexattr", path, follow_symlinks, _bytes(name))

    def trash(self, path: "Path") -> None:
        """Remove a file's name but keep the file, and its space, for `undelete`."""
        self._call("trash", path, False)

    def listtrash(self, path: "Path" = "") -> "list[tuple[Any, int, int]]":
        """The name, inode number and size of each file that a directory keeps."""
        kept = self._call("listtrash", path, True)
        return [(decode_name(n) if isinstance(path, str) else n, i, size) for n, i, size in kept]

    def undelete(self, path: "Path", inode: "int | None" = None) -> None:
        """Restore the last file trashed under this name, or the one with that number."""
        self._call("undelete", path, False, inode)

    def purge(self, path: "Path", inode: "int | None" = None) -> None:
        """Free every file trashed under this name, or the one with that number."""
        self._call("purge", path, False, inode)

    def getlabel(self) -> str:
        return decode_name(self._call("getlabel", "/", True))

    def setlabel(self, label: str) -> None:
        self._call("setlabel", "/", True, _bytes(label))

    def getuuid(self) -> bytes:
        return self._run(type(self._vfs)._enter, self._vfs, None, None).uuid
