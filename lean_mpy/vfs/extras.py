"""The work of extended.py's methods, which a board loads when it first calls one."""

from ..errors import EEXIST, error
from ..layout.inode import SYMLINK
from ..platform.runtime import EPOCH_SECONDS, const
from ..volume.place import decode_name
from .arguments import check_ids, check_link, check_symlink, check_target, micros_since_1970
from .filesystem import describe
from .paths import resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes, Path
    from ..volume.place import Place
    from ..volume.volume import Volume
    from .filesystem import Filesystem


def _bytes(value: "Bytes | str") -> bytes:
    return value.encode() if isinstance(value, str) else bytes(memoryview(value))


class Extras:
    """`| 0` raises TypeError for anything but an integer."""

    def __init__(self, fs: "Filesystem") -> None:
        self._fs = fs
        self._guard = fs._guard
        self._enter = fs._enter

    def _find(self, volume: "Volume", path: "Path", follow: bool = False) -> "Place":
        return resolve(volume, self._fs._cwd, _bytes(path), follow)

    def lstat(self, path: "Path") -> "tuple[int, ...]":
        with self._guard:
            follow = _bytes(path).endswith(b"/")  # As in POSIX, "link/" is what it points to.
            return describe(self._find(self._enter(), path, follow).existing(), False)

    def readlink(self, path: "Path") -> "Path":
        with self._guard:
            node = self._find(self._enter(), path).existing()
            check_symlink(node)
            target = node.read_bytes(0, node.size)
            return decode_name(target) if isinstance(path, str) else target

    def symlink(self, target: "Path", path: "Path") -> None:
        with self._guard:
            volume = self._enter(True)
            check_target(_bytes(target))
            place = self._find(volume, path)
            if place.node:
                raise error(EEXIST)
            name = place.new_name()
            volume.start_writing()
            volume.create(place.trail[-1], name, SYMLINK, _bytes(target))
            volume.sync()

    def link(self, source: "Path", path: "Path") -> None:
        with self._guard:
            volume = self._enter(True)
            old = self._find(volume, source)
            check_link(old.existing(), new := self._find(volume, path))
            volume.metadata().link(old, new)
            volume.sync()

    def chmod(self, path: "Path", mode: int, follow_symlinks: bool) -> None:
        with self._guard:
            volume = self._enter(True)
            volume.metadata().chmod(self._find(volume, path, follow_symlinks), mode & 0o7777)
            volume.sync()

    def chown(self, path: "Path", uid: int, gid: int, follow_symlinks: bool) -> None:
        with self._guard:
            check_ids(uid, gid)
            volume = self._enter(True)
            volume.metadata().chown(self._find(volume, path, follow_symlinks), uid, gid)
            volume.sync()

    def utime(
        self,
        path: "Path",
        times: "tuple[float, float] | None",
        ns: "tuple[int, int] | None",
        follow_symlinks: bool,
    ) -> None:
        with self._guard:
            accessed, modified = micros_since_1970(times, ns)
            volume = self._enter(True)
            volume.metadata().utime(self._find(volume, path, follow_symlinks), accessed, modified)
            volume.sync()

    def times_ns(self, path: "Path", follow_symlinks: bool) -> "tuple[int, ...]":
        with self._guard:
            follow = follow_symlinks or _bytes(path).endswith(b"/")
            times = self._find(self._enter(), path, follow).existing().stat()[4:]
            return tuple((t - EPOCH_SECONDS * 1_000_000) * 1000 for t in times)

    def getflags(self, path: "Path") -> int:
        with self._guard:
            volume = self._enter()
            return volume.metadata().getflags(self._find(volume, path))

    def chflags(self, path: "Path", flags: int) -> None:
        with self._guard:
            volume = self._enter(True)
            volume.metadata().chflags(self._find(volume, path), flags | 0)
            volume.sync()

    def listxattr(self, path: "Path", follow_symlinks: bool) -> "list[str]":
        with self._guard:
            volume = self._enter()
            names = volume.metadata().listxattr(self._find(volume, path, follow_symlinks))
            return [decode_name(name) for name in names]

    def getxattr(self, path: "Path", name: "Path", follow_symlinks: bool) -> bytes:
        with self._guard:
            volume = self._enter()
            return volume.metadata().getxattr(
                self._find(volume, path, follow_symlinks), _bytes(name)
            )

    def setxattr(
        self, path: "Path", name: "Path", value: "Bytes | str", flags: int, follow_symlinks: bool
    ) -> None:
        with self._guard:
            volume = self._enter(True)
            place = self._find(volume, path, follow_symlinks)
            volume.metadata().setxattr(place, _bytes(name), _bytes(value), flags | 0)
            volume.sync()

    def removexattr(self, path: "Path", name: "Path", follow_symlinks: bool) -> None:
        with self._guard:
            volume = self._enter(True)
            volume.metadata().removexattr(self._find(volume, path, follow_symlinks), _bytes(name))
            volume.sync()

    def trash(self, path: "Path") -> None:
        with self._guard:
            volume = self._enter(True)
            volume.metadata().trash(self._find(volume, path))
            volume.sync()

    def listtrash(self, path: "Path") -> "list[tuple[Path, int, int]]":
        with self._guard:
            volume = self._enter()
            kept = volume.metadata().listtrash(self._find(volume, path, True))
            return [(decode_name(n) if isinstance(path, str) else n, i, s) for n, i, s in kept]

    def undelete(self, path: "Path", inode: "int | None") -> None:
        with self._guard:
            volume = self._enter(True)
            volume.metadata().undelete(self._find(volume, path), inode)
            volume.sync()

    def purge(self, path: "Path", inode: "int | None") -> None:
        with self._guard:
            volume = self._enter(True)
            volume.metadata().purge(self._find(volume, path), inode)
            volume.sync()

    def getlabel(self) -> str:
        with self._guard:
            return decode_name(self._enter().metadata().getlabel())

    def setlabel(self, label: str) -> None:
        with self._guard:
            volume = self._enter(True)
            volume.metadata().setlabel(_bytes(label))
            volume.sync()

    def getuuid(self) -> bytes:
        with self._guard:
            return self._enter().uuid
