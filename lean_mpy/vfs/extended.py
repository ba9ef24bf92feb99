"""The methods that MicroPython's `os` has no names for. Their work is loaded on first use.

Paths are relative to the volume: "/log.csv", not "/sd/log.csv". Every change is on the card
when the call returns. A format that cannot do one of these raises EOPNOTSUPP.
"""

from ..platform.runtime import const
from .filesystem import Filesystem, describe
from .paths import encode, resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes, Path
    from .metadata import Request


class Vfs(Filesystem):
    def _request(self, writing: bool) -> "Request":
        from .metadata import Request

        return Request(self._enter(writing), self._cwd)

    def lstat(self, path: "Path") -> "tuple[int, ...]":
        with self._guard:
            follow = encode(path).endswith(b"/")  # As in POSIX, "link/" is what it points to.
            return describe(resolve(self._enter(), self._cwd, path, follow).existing(), False)

    def readlink(self, path: "Path") -> "Path":
        with self._guard:
            return self._request(False).readlink(path)

    def symlink(self, target: "Path", path: "Path") -> None:
        with self._guard:
            self._request(True).symlink(target, path)

    def link(self, source: "Path", path: "Path") -> None:
        with self._guard:
            self._request(True).link(source, path)

    def chmod(self, path: "Path", mode: int, *, follow_symlinks: bool = True) -> None:
        with self._guard:
            self._request(True).chmod(path, mode, follow_symlinks)

    def chown(self, path: "Path", uid: int, gid: int, *, follow_symlinks: bool = True) -> None:
        """-1 leaves an id as it is."""
        with self._guard:
            self._request(True).chown(path, uid, gid, follow_symlinks)

    def utime(
        self,
        path: "Path",
        times: "tuple[float, float] | None" = None,
        *,
        ns: "tuple[int, int] | None" = None,
        follow_symlinks: bool = True,
    ) -> None:
        """Set the times of access and modification, in the port's epoch. The default is now."""
        with self._guard:
            self._request(True).utime(path, times, ns, follow_symlinks)

    def times_ns(self, path: "Path", *, follow_symlinks: bool = True) -> "tuple[int, ...]":
        """The three times of `stat`, in nanoseconds."""
        with self._guard:
            return self._request(False).times_ns(path, follow_symlinks)

    def getflags(self, path: "Path") -> int:
        """See lean_mpy.flags. A symbolic link is not followed."""
        with self._guard:
            return self._request(False).getflags(path)

    def chflags(self, path: "Path", flags: int) -> None:
        with self._guard:
            self._request(True).chflags(path, flags)

    def listxattr(self, path: "Path", *, follow_symlinks: bool = True) -> "list[str]":
        with self._guard:
            return self._request(False).listxattr(path, follow_symlinks)

    def getxattr(self, path: "Path", name: "Path", *, follow_symlinks: bool = True) -> bytes:
        with self._guard:
            return self._request(False).getxattr(path, name, follow_symlinks)

    def setxattr(
        self,
        path: "Path",
        name: "Path",
        value: "Bytes | str",
        flags: int = 0,
        *,
        follow_symlinks: bool = True,
    ) -> None:
        with self._guard:
            self._request(True).setxattr(path, name, value, flags, follow_symlinks)

    def removexattr(self, path: "Path", name: "Path", *, follow_symlinks: bool = True) -> None:
        with self._guard:
            self._request(True).removexattr(path, name, follow_symlinks)

    def trash(self, path: "Path") -> None:
        """Remove a file's name but keep the file, and its space, for `undelete`."""
        with self._guard:
            self._request(True).trash(path)

    def listtrash(self, path: "Path" = "") -> "list[tuple[Path, int, int]]":
        """The name, inode number and size of each file that a directory keeps."""
        with self._guard:
            return self._request(False).listtrash(path)

    def undelete(self, path: "Path", inode: "int | None" = None) -> None:
        """Restore the last file trashed under this name, or the one with that number."""
        with self._guard:
            self._request(True).undelete(path, inode)

    def purge(self, path: "Path", inode: "int | None" = None) -> None:
        """Free every file trashed under this name, or the one with that number."""
        with self._guard:
            self._request(True).purge(path, inode)

    def getlabel(self) -> str:
        with self._guard:
            return self._request(False).getlabel()

    def setlabel(self, label: str) -> None:
        with self._guard:
            self._request(True).setlabel(label)

    def getuuid(self) -> bytes:
        with self._guard:
            return self._enter().uuid
