"""MicroPython's VFS protocol, and POSIX's rules for names, over a volume of any format."""

from ..errors import (
    EEXIST,
    EINVAL,
    EIO,
    EISDIR,
    ENODEV,
    ENOENT,
    ENOTDIR,
    ENOTEMPTY,
    EOPNOTSUPP,
    EROFS,
    error,
)
from ..layout.inode import DIRECTORY, FILE
from ..platform.runtime import EPOCH_SECONDS, MICROPYTHON, const
from ..storage.device import let_go, start_device
from ..volume.absence import Formattable
from .file import File
from .guard import REOPENED, Guard
from .listing import Listing, mode_bits
from .modes import APPEND, CREATE, EXCLUSIVE, REWRITE, WRITE, parse_mode
from .paths import encode, resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Path, Progress
    from ..volume.node import Node
    from ..volume.place import Place
    from ..volume.volume import Volume

BUFFER_SIZE = const(10240)
_READ_ONLY_FLAG = const(1)


class Filesystem:
    """A format's subclass supplies `mkfs` and `_open_volume`."""

    def __init__(
        self, bdev: "Device", *, partition: "int | None" = None, buffer_size: int = BUFFER_SIZE
    ) -> None:
        self._bdev = bdev
        self._partition = partition
        self._buffer_size = buffer_size
        self._readonly = False
        self._cwd = b""
        self._guard = Guard(self._enter)

    if TYPE_CHECKING:

        @staticmethod
        def mkfs(
            bdev: "Device", *, partition: "int | str | None" = None, progress: "Progress" = None
        ) -> None: ...

        def _open_volume(self, old: "Volume | None") -> "Volume":
            """`old` is this volume as it was before a fault."""
            ...

    def __repr__(self) -> str:
        return "<%s>" % type(self).__name__

    def _enter(self, writing: bool = False) -> "Volume":
        """Every call on a path starts here, inside the guard."""
        old = volume = self._guard.volume
        if volume is not None and not volume.broken:
            volume.tidy(writing)
            volume.disk.check_identity()  # What is cached may be out of date.
            return volume
        if old is None:
            start_device(self._bdev)
        elif old.carries_over:
            try:
                old.disk.check_last_commit()
            finally:
                if old.disk.changed:
                    self._guard.go_back(old, False)
        # After a fault, start again from the last commit, as after a power cut.
        volume = self._open_volume(old)
        if old is not None:
            if volume.uuid != old.uuid:
                raise error(ENODEV, "the card was changed: unmount it first")
            volume.blocks.damaged |= old.blocks.damaged
            if old.carries_over:
                volume.broken = True  # To the handles that it has taken, until it has them all.
                old.disk = volume.disk  # If this is stopped too, that knows the last commit.
                try:
                    if volume.take_over(old):
                        old.successor = volume
                    else:
                        self._guard.go_back(old, False)
                except OSError as fault:
                    if fault.errno == EROFS or volume.is_lasting(fault):
                        self._guard.go_back(old, False)
                    raise
                volume.broken = False
        self._guard.volume = volume
        return volume

    def mount(self, readonly: bool = False, mkfs: bool = False) -> None:
        if self._guard.volume is not None and readonly != self._readonly:
            self.umount()
        self._readonly = readonly
        with self._guard:
            try:
                self._enter()
            except Formattable:
                if readonly or not mkfs or self._guard.volume:
                    raise
                self.mkfs(self._bdev, partition=self._partition)
                self._enter()

    def umount(self) -> None:
        """Whether or not it succeeds, the volume is let go."""
        guard = self._guard
        with guard:
            if guard.volume is None:
                return
            try:
                volume = self._enter()
                untold = False in guard.lost.values()
                volume.begin_change()
                volume.disk.check_identity(True)
                volume.clock.now()
                for node in volume.nodes[:]:
                    if volume.is_unsettled(node):
                        volume.flush(node, True)
                volume.unmount()
                volume.disk.rest()
                volume.closed = True
            finally:
                let_go(self._bdev, False)
                guard.volume.broken, guard.volume.carries_over = True, False
                guard.volume.begin_change()
                guard.volume = None
                guard.lost.clear()
                self._cwd = b""
            if untold:
                raise error(EIO, "an earlier fault undid unflushed writes")

    def sync(self) -> None:
        """Flush every file. `os.sync()` does not reach a file system written in Python."""
        with self._guard:
            volume = self._enter(True)
            volume.begin_change()
            for node in volume.nodes[:]:
                if volume.is_unsettled(node):
                    volume.flush(node)
            volume.changing = False
            if self._guard.lost:
                self._guard.lost.pop(REOPENED, None)
                raise error(EIO, "an earlier fault undid unflushed writes")

    def open(self, path: "Path", mode: str = "r") -> File:
        flags = parse_mode(mode)
        writing = flags & WRITE != 0
        with self._guard:
            volume = self._enter(writing)
            place = resolve(volume, self._cwd, path, not flags & EXCLUSIVE)
            node = place.node
            if node is not None:
                if flags & EXCLUSIVE:
                    raise error(EEXIST)
                if node.kind == DIRECTORY:
                    raise error(EISDIR)
                if node.kind != FILE:
                    raise error(EOPNOTSUPP, "not a regular file")
            elif not flags & CREATE:
                raise error(ENOENT)
            elif place.slash:
                raise error(EISDIR)
            else:
                place.new_name()
            if writing:
                volume.start_writing()
            if node is None:
                node = volume.create(place.trail[-1], place.names[-1], FILE)
                flags &= ~REWRITE
            draft = node.draft
            try:
                if writing:
                    volume.opened(node, flags & APPEND != 0, flags & REWRITE != 0)
                    if self._guard.lost:
                        self._guard.reopen(node.number)
                file = File(self._guard, node, flags)
                if flags & REWRITE or node is not place.node:
                    file._note_change()
                elif flags & APPEND and node.ahead:
                    file._offer_window(node)
                return file
            except BaseException:
                node.draft = draft  # An open that fails must not empty the file.
                raise

    def stat(self, path: "Path") -> "tuple[int, ...]":
        with self._guard:
            node = resolve(self._enter(), self._cwd, path).existing()
            return describe(node, MICROPYTHON)

    def statvfs(self, path: "Path" = "/") -> "tuple[int, ...]":
        with self._guard:
            volume = self._enter()
            size = volume.blocks.size
            free = volume.free_blocks()
            flags = _READ_ONLY_FLAG if volume.readonly else 0
            return (size, size, volume.blocks.count, free, free, 0, 0, 0, flags, volume.name_max)

    def ilistdir(self, path: "Path" = "", hidden: bool = False) -> Listing:
        with self._guard:
            node = resolve(self._enter(), self._cwd, path).existing()
            if node.kind != DIRECTORY:
                raise error(ENOTDIR)
            return Listing(node, self._guard, isinstance(path, str), hidden)

    def chdir(self, path: "Path") -> None:
        with self._guard:
            place = resolve(self._enter(), self._cwd, path)
            if place.existing().kind != DIRECTORY:
                raise error(ENOTDIR)
            self._cwd = place.path()

    def getcwd(self) -> str:
        return self._cwd.decode() or "/"

    def mkdir(self, path: "Path") -> None:
        with self._guard:
            volume = self._enter(True)
            place = resolve(volume, self._cwd, path, False)
            if place.node is not None:
                raise error(EEXIST)
            name = place.new_name()
            volume.start_writing()
            volume.create(place.trail[-1], name, DIRECTORY)
            volume.sync()

    def rmdir(self, path: "Path") -> None:
        with self._guard:
            volume = self._enter(True)
            place = resolve(volume, self._cwd, path, False)
            node = place.existing()
            if node.kind != DIRECTORY:
                raise error(ENOTDIR)
            _require_named(place, path)  # `mpremote rm -r` expects EINVAL at the mount point.
            _require_empty(node)
            volume.start_writing(True)
            volume.unlink(place.trail[-1], place.names[-1], node)
            volume.sync()

    def remove(self, path: "Path") -> None:
        with self._guard:
            volume = self._enter(True)
            place = resolve(volume, self._cwd, path, False)
            node = place.existing()
            if node.kind == DIRECTORY:
                raise error(EISDIR)
            volume.start_writing(True)
            volume.unlink(place.trail[-1], place.names[-1], node)
            volume.sync()
            self._guard.lost.pop(node.number, None)

    def rename(self, old: "Path", new: "Path") -> None:
        with self._guard:
            volume = self._enter(True)
            source = resolve(volume, self._cwd, old, False)
            node = source.existing()
            target = resolve(volume, self._cwd, new, False)
            _require_named(source, old)
            _require_named(target, new)
            if node in target.trail:
                raise error(EINVAL, "a directory cannot move into itself")
            victim = target.node
            if victim is node:
                return
            if victim is not None and victim.kind == DIRECTORY:
                if node.kind != DIRECTORY:
                    raise error(EISDIR)
                _require_empty(victim)
            elif (victim and node.kind == DIRECTORY) or (target.slash and node.kind != DIRECTORY):
                raise error(ENOTDIR)
            name = target.names[-1] if victim is not None else target.new_name()
            volume.start_writing()
            if node.draft or node.dirty:  # Or a cut could leave an empty file in place of the old.
                volume.flush(node)
            volume.rename(source.trail[-1], source.names[-1], target.trail[-1], name, victim)
            volume.sync()
            if self._cwd and (self._cwd + b"/").startswith(source.path() + b"/"):
                self._cwd = target.path() + self._cwd[len(source.path()) :]


def describe(node: "Node", plain: bool) -> "tuple[int, ...]":
    """`plain` leaves out ordinary permissions: programs for FAT compare the whole mode."""
    permissions, links, owner, group, accessed, modified, changed = node.stat()
    ordinary = (0o755, 0o775, 0o777) if node.kind == DIRECTORY else (0o644, 0o664, 0o666)
    if plain and permissions in ordinary:
        permissions = 0
    return (
        mode_bits(node.kind) | permissions,
        node.number,
        0,
        links,
        owner,
        group,
        node.content().size,
        accessed // 1_000_000 - EPOCH_SECONDS,
        modified // 1_000_000 - EPOCH_SECONDS,
        changed // 1_000_000 - EPOCH_SECONDS,
    )


def _require_named(place: "Place", path: "Path") -> None:
    path = encode(path).rstrip(b"/")
    if not place.names or path[path.rfind(b"/") + 1 :] in (b".", b".."):
        raise error(EINVAL)


def _require_empty(directory: "Node") -> None:
    cursor = 0
    while entry := directory.volume.next_entry(directory, cursor, False):
        cursor = entry[0]
        if entry[1] not in (b".", b".."):
            raise error(ENOTEMPTY)
