"""Checking the arguments of extended.py's methods, and handing them to the format."""

from ..errors import EEXIST, EINVAL, ENAMETOOLONG, ENOENT, EPERM, error
from ..platform.clock import EPOCH_SECONDS, Clock
from ..platform.runtime import const
from ..volume.node import DIRECTORY, SYMLINK
from ..volume.place import decode_name
from .paths import MAX_TARGET, resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes, Path
    from ..volume.volume import Volume

_MAX_MICROS = (1 << 63) - 1
_MAX_ID = 0xFFFFFFFF


def _bytes(value: "Bytes | str") -> bytes:
    return value.encode() if isinstance(value, str) else bytes(memoryview(value))


def _micros(times: "tuple[float, float] | None", ns: "tuple[int, int] | None") -> "list[int]":
    if ns and times:
        raise ValueError("give times or ns, not both")
    try:
        given = [(n | 0) // 1000 for n in ns] if ns else [round(t * 1_000_000) for t in times or ()]
    except OverflowError:
        raise error(EINVAL, "a time must be finite")
    micros = [t + EPOCH_SECONDS * 1_000_000 for t in given]
    if len(micros) not in (0, 2) or any(abs(t) > _MAX_MICROS for t in micros):
        raise error(EINVAL, "times must be two, and within 290,000 years")
    return micros or [Clock().now()] * 2


class Request:
    """One call, made inside the guard. `| 0` raises TypeError for anything but an integer."""

    def __init__(self, volume: "Volume", cwd: bytes) -> None:
        self.volume = volume
        self.cwd = cwd
        self.metadata = volume.metadata()

    def readlink(self, path: "Path") -> "Path":
        node = resolve(self.volume, self.cwd, _bytes(path), False).existing()
        if node.kind != SYMLINK:
            raise error(EINVAL, "not a symbolic link")
        if node.size > MAX_TARGET:
            raise error(ENAMETOOLONG)
        target = node.read_bytes(0, node.size)
        return decode_name(target) if isinstance(path, str) else target

    def symlink(self, target: "Path", path: "Path") -> None:
        raw = _bytes(target)
        if not raw or len(raw) > MAX_TARGET:
            raise error(ENAMETOOLONG if raw else ENOENT)
        if b"\0" in raw or decode_name(raw).encode() != raw:
            raise error(EINVAL, "a target must be UTF-8 with no NUL")
        place = resolve(self.volume, self.cwd, _bytes(path), False)
        if place.node:
            raise error(EEXIST)
        name = place.new_name()
        self.volume.start_writing()
        self.volume.create(place.trail[-1], name, SYMLINK, raw)
        self.volume.sync()

    def link(self, source: "Path", path: "Path") -> None:
        old = resolve(self.volume, self.cwd, _bytes(source), False)
        node = old.existing()
        new = resolve(self.volume, self.cwd, _bytes(path), False)
        if node.kind == DIRECTORY:
            raise error(EPERM, "a directory can have only one name")
        if new.node or new.slash:
            raise error(EEXIST if new.node else ENOENT)
        new.new_name()
        self.metadata.link(old, new)
        self.volume.sync()

    def chmod(self, path: "Path", mode: int, follow: bool) -> None:
        self.metadata.chmod(resolve(self.volume, self.cwd, _bytes(path), follow), mode & 0o7777)
        self.volume.sync()

    def chown(self, path: "Path", uid: int, gid: int, follow: bool) -> None:
        if min(uid | 0, gid | 0) < -1 or max(uid, gid) > _MAX_ID:
            raise error(EINVAL, "ids have 32 bits")
        self.metadata.chown(resolve(self.volume, self.cwd, _bytes(path), follow), uid, gid)
        self.volume.sync()

    def utime(
        self,
        path: "Path",
        times: "tuple[float, float] | None",
        ns: "tuple[int, int] | None",
        follow: bool,
    ) -> None:
        accessed, modified = _micros(times, ns)
        place = resolve(self.volume, self.cwd, _bytes(path), follow)
        self.metadata.utime(place, accessed, modified)
        self.volume.sync()

    def times_ns(self, path: "Path", follow: bool) -> "tuple[int, ...]":
        raw = _bytes(path)
        node = resolve(self.volume, self.cwd, raw, follow or raw.endswith(b"/")).existing()
        return tuple((t - EPOCH_SECONDS * 1_000_000) * 1000 for t in node.stat()[4:])

    def getflags(self, path: "Path") -> int:
        return self.metadata.getflags(resolve(self.volume, self.cwd, _bytes(path), False))

    def chflags(self, path: "Path", flags: int) -> None:
        self.metadata.chflags(resolve(self.volume, self.cwd, _bytes(path), False), flags | 0)
        self.volume.sync()

    def listxattr(self, path: "Path", follow: bool) -> "list[str]":
        place = resolve(self.volume, self.cwd, _bytes(path), follow)
        return [decode_name(name) for name in self.metadata.listxattr(place)]

    def getxattr(self, path: "Path", name: "Path", follow: bool) -> bytes:
        place = resolve(self.volume, self.cwd, _bytes(path), follow)
        return self.metadata.getxattr(place, _bytes(name))

    def setxattr(
        self, path: "Path", name: "Path", value: "Bytes | str", flags: int, follow: bool
    ) -> None:
        place = resolve(self.volume, self.cwd, _bytes(path), follow)
        self.metadata.setxattr(place, _bytes(name), _bytes(value), flags | 0)
        self.volume.sync()

    def removexattr(self, path: "Path", name: "Path", follow: bool) -> None:
        place = resolve(self.volume, self.cwd, _bytes(path), follow)
        self.metadata.removexattr(place, _bytes(name))
        self.volume.sync()

    def trash(self, path: "Path") -> None:
        self.metadata.trash(resolve(self.volume, self.cwd, _bytes(path), False))
        self.volume.sync()

    def listtrash(self, path: "Path") -> "list[tuple[Path, int, int]]":
        kept = self.metadata.listtrash(resolve(self.volume, self.cwd, _bytes(path)))
        return [(decode_name(n) if isinstance(path, str) else n, i, size) for n, i, size in kept]

    def undelete(self, path: "Path", inode: "int | None") -> None:
        self.metadata.undelete(resolve(self.volume, self.cwd, _bytes(path), False), inode)
        self.volume.sync()

    def purge(self, path: "Path", inode: "int | None") -> None:
        self.metadata.purge(resolve(self.volume, self.cwd, _bytes(path), False), inode)
        self.volume.sync()

    def getlabel(self) -> str:
        return decode_name(self.metadata.getlabel())

    def setlabel(self, label: str) -> None:
        self.metadata.setlabel(_bytes(label))
        self.volume.sync()
