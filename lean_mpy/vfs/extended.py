"""The methods that MicroPython's `os` has no names for. Their work is loaded on first use.

Paths are relative to the volume: "/log.csv", not "/sd/log.csv". Every change is on the card
when the call returns. A format that cannot do one of these raises EOPNOTSUPP.
"""

from ..platform.runtime import const
from .filesystem import Filesystem

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes, Path
    from .extras import Extras


class Vfs(Filesystem):
    def _extras(self) -> "Extras":
        with self._guard:  # Or another thread could be handed half of the module.
            from .extras import Extras
        return Extras(self)

    def lstat(self, path: "Path") -> "tuple[int, ...]":
        return self._extras().lstat(path)

    def readlink(self, path: "Path") -> "Path":
        return self._extras().readlink(path)

    def symlink(self, target: "Path", path: "Path") -> None:
        self._extras().symlink(target, path)

    def link(self, source: "Path", path: "Path") -> None:
        self._extras().link(source, path)

    def chmod(self, path: "Path", mode: int, *, follow_symlinks: bool = True) -> None:
        self._extras().chmod(path, mode, follow_symlinks)

    def chown(self, path: "Path", uid: int, gid: int, *, follow_symlinks: bool = True) -> None:
        """-1 leaves an id as it is."""
        self._extras().chown(path, uid, gid, follow_symlinks)

    def utime(
        self,
        path: "Path",
        times: "tuple[float, float] | None" = None,
        *,
        ns: "tuple[int, int] | None" = None,
        follow_symlinks: bool = True,
    ) -> None:
        """Set the times of access and modification, in the port's epoch. The default is now."""
        self._extras().utime(path, times, ns, follow_symlinks)

    def times_ns(self, path: "Path", *, follow_symlinks: bool = True) -> "tuple[int, ...]":
        """The three times of `stat`, in nanoseconds."""
        return self._extras().times_ns(path, follow_symlinks)

    def getflags(self, path: "Path") -> int:
        """See lean_mpy.flags. A symbolic link is not followed."""
        return self._extras().getflags(path)

    def chflags(self, path: "Path", flags: int) -> None:
        self._extras().chflags(path, flags)

    def listxattr(self, path: "Path", *, follow_symlinks: bool = True) -> "list[str]":
        return self._extras().listxattr(path, follow_symlinks)

    def getxattr(self, path: "Path", name: "Path", *, follow_symlinks: bool = True) -> bytes:
        return self._extras().getxattr(path, name, follow_symlinks)

    def setxattr(
        self,
        path: "Path",
        name: "Path",
        value: "Bytes | str",
        flags: int = 0,
        *,
        follow_symlinks: bool = True,
    ) -> None:
        self._extras().setxattr(path, name, value, flags, follow_symlinks)

    def removexattr(self, path: "Path", name: "Path", *, follow_symlinks: bool = True) -> None:
        self._extras().removexattr(path, name, follow_symlinks)

    def trash(self, path: "Path") -> None:
        """Remove a file's name but keep the file, and its space, for `undelete`."""
        self._extras().trash(path)

    def listtrash(self, path: "Path" = "") -> "list[tuple[Path, int, int]]":
        """The name, inode number and size of each file that a directory keeps."""
        return self._extras().listtrash(path)

    def undelete(self, path: "Path", inode: "int | None" = None) -> None:
        """Restore the last file trashed under this name, or the one with that number."""
        self._extras().undelete(path, inode)

    def purge(self, path: "Path", inode: "int | None" = None) -> None:
        """Free every file trashed under this name, or the one with that number."""
        self._extras().purge(path, inode)

    def getlabel(self) -> str:
        return self._extras().getlabel()

    def setlabel(self, label: str) -> None:
        self._extras().setlabel(label)

    def getuuid(self) -> bytes:
        return self._extras().getuuid()
