"""MicroPython's VFS protocol, over a volume of any format."""

from ..errors import ENODEV, NoVolume, error
from ..platform.runtime import MICROPYTHON, const, load
from .file import File
from .guard import Guard

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from ..volume.volume import Volume

_BUFFER_SIZE = const(10240)


class Vfs:
    """A format's subclass supplies `mkfs` and `_open_volume`."""

    def __init__(
        self, bdev: "Any", *, partition: "int | None" = None, buffer_size: int = _BUFFER_SIZE
    ) -> None:
        self._bdev = bdev
        self._partition = partition
        self._buffer_size = buffer_size
        self._readonly = False
        self._cwd = b""
        self._guard = Guard()

    if TYPE_CHECKING:
        mkfs: "Any"

        def _open_volume(self) -> "Volume":
            raise NotImplementedError

    def __repr__(self) -> str:
        return "<%s>" % type(self).__name__

    def __getattr__(self, name: str) -> "Any":
        """The calls that `os` has no names for are methods of extras.Extras."""
        if name[0] == "_":
            raise AttributeError(name)
        return getattr(load("vfs.metadata").Extras(self), name)

    def mount(self, readonly: bool = False, mkfs: bool = False) -> None:
        if self._guard.volume and readonly != self._readonly:
            self.umount()
        self._readonly = readonly
        try:
            self._guard.run(Vfs._enter, self, None, None)
        except NoVolume:
            if readonly or not mkfs:
                raise
            self.mkfs(self._bdev, partition=self._partition)
            self._guard.run(Vfs._enter, self, None, None)

    def umount(self) -> None:
        self._guard.run(load("vfs.namespace").unmount, self, None, None)

    def sync(self) -> None:
        """Flush every file. `os.sync()` does not reach a file system written in Python."""
        self._guard.run(load("vfs.namespace").sync, self, None, None)

    def open(self, path: "str | bytes", mode: str = "r") -> File:
        file = File(self._guard, mode)
        self._guard.run(File._open, file, self, _checked(path))
        return file

    def stat(self, path: "str | bytes") -> "tuple[int, ...]":
        return self._guard.run(load("vfs.namespace").stat, self, _checked(path), True)

    def statvfs(self, path: "str | bytes" = "/") -> "tuple[int, ...]":
        return self._guard.run(load("vfs.namespace").statvfs, self, None, None)

    def ilistdir(self, path: "str | bytes" = "", hidden: bool = False) -> "Iterator[Any]":
        return self._guard.run(load("vfs.listing").ilistdir, self, _checked(path), hidden)

    def mkdir(self, path: "str | bytes") -> None:
        self._guard.run(load("vfs.namespace").create, self, _checked(path), b"")

    def rmdir(self, path: "str | bytes") -> None:
        self._guard.run(load("vfs.namespace").remove, self, _checked(path), True)

    def remove(self, path: "str | bytes") -> None:
        self._guard.run(load("vfs.namespace").remove, self, _checked(path), False)

    def rename(self, old: "str | bytes", new: "str | bytes") -> None:
        self._guard.run(load("vfs.namespace").rename, self, _checked(old), _checked(new))

    def chdir(self, path: "str | bytes") -> None:
        self._guard.run(load("vfs.namespace").chdir, self, _checked(path), None)

    def getcwd(self) -> str:
        return self._cwd.decode() or "/"

    def _enter(self, _: None = None, __: None = None) -> "Volume":
        """Every operation on a path starts here, inside the guard."""
        old = volume = self._guard.volume
        if not volume or volume.broken:
            if not old:
                load("storage.partition").start_device(self._bdev)
            # After a fault, start again from the last commit, as after a power cut.
            volume = self._open_volume()
            if old:
                if volume.uuid != old.uuid:
                    raise error(ENODEV, "the card was changed: unmount it first")
                volume.blocks.damaged = old.blocks.damaged
            self._guard.volume = volume
            volume.record_damage()
        volume.clock.now()
        volume.tidy()
        volume.cache.in_step = False
        return volume


def _checked(path: "str | bytes") -> "str | bytes":
    """Inside the guard, a TypeError would count as a fault, and undo unflushed writes."""
    if not isinstance(path, (str, bytes)):
        raise TypeError("a path must be str or bytes")
    return path if MICROPYTHON or isinstance(path, bytes) else path.encode().decode()
