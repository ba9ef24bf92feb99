"""The POSIX rules for the namespace, the same for every format. The guard calls these."""

from ..errors import EEXIST, EINVAL, EISDIR, ENOTDIR, ENOTEMPTY, error
from ..platform.clock import EPOCH_SECONDS
from ..platform.runtime import const
from ..volume.node import DIRECTORY, FILE, SYMLINK
from .paths import Place, encode, resolve

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume.node import Node
    from ..volume.volume import Volume
    from .filesystem import Vfs

    Path = str | bytes


def mode_bits(kind: int) -> int:
    """Kinds that LEAN lacks, such as ext2's devices, are already numbered as mode bits."""
    return {FILE: 0x8000, DIRECTORY: 0x4000, SYMLINK: 0xA000}.get(kind, kind)


def stat(vfs: "Vfs", path: "Path", follow: bool) -> "tuple[int, ...]":
    node = resolve(vfs._enter(), vfs._cwd, path, follow).existing()
    permissions, links, owner, group, *times = node.stat()
    head = (mode_bits(node.kind) | permissions, node.number, 0, links, owner, group, node.size)
    return head + tuple(micros // 1_000_000 - EPOCH_SECONDS for micros in times)


def statvfs(vfs: "Vfs", _: None, __: None) -> "tuple[int, ...]":
    volume = vfs._enter()
    size = volume.blocks.size
    free = volume.free_blocks()
    flags = 1 if volume.readonly else 0
    return (size, size, volume.blocks.count, free, free, 0, 0, 0, flags, volume.name_max)


def chdir(vfs: "Vfs", path: "Path", _: None) -> None:
    place = resolve(vfs._enter(), vfs._cwd, path)
    if place.existing().kind != DIRECTORY:
        raise error(ENOTDIR)
    vfs._cwd = _join(place)


def create(vfs: "Vfs", path: "Path", target: bytes) -> None:
    """Make a symbolic link to `target`, or with none a directory."""
    volume = vfs._enter()
    place = resolve(volume, vfs._cwd, path, False)
    if place.node:
        raise error(EEXIST)
    name = place.new_name()
    volume.start_writing()
    volume.create(place.trail[-1], name, SYMLINK if target else DIRECTORY, target)
    volume.sync()


def remove(vfs: "Vfs", path: "Path", directory: bool) -> None:
    volume = vfs._enter()
    place = resolve(volume, vfs._cwd, path, False)
    node = place.existing()
    if (node.kind == DIRECTORY) != directory:
        raise error(ENOTDIR if directory else EISDIR)
    if directory:
        _require_named(place, path)  # `mpremote rm -r` expects EINVAL at the mount point.
        _require_empty(volume, node)
    volume.start_writing(True)
    volume.unlink(place.trail[-1], place.names[-1], node)
    volume.sync()
    volume.record_damage()


def rename(vfs: "Vfs", old_path: "Path", new_path: "Path") -> None:
    volume = vfs._enter()
    old = resolve(volume, vfs._cwd, old_path, False)
    node = old.existing()
    new = resolve(volume, vfs._cwd, new_path, False)
    _require_named(old, old_path)
    _require_named(new, new_path)
    if node in new.trail:
        raise error(EINVAL, "a directory cannot move into itself")
    if new.node is node:
        return
    if new.node and new.node.kind == DIRECTORY:
        if node.kind != DIRECTORY:
            raise error(EISDIR)
        _require_empty(volume, new.node)
    elif new.node if node.kind == DIRECTORY else new.slash:
        raise error(ENOTDIR)
    name = new.names[-1] if new.node else new.new_name()
    volume.start_writing()
    if node.draft or node.dirty:  # Or a cut could leave an empty file in place of the old one.
        volume.flush(node)
    volume.rename(old.trail[-1], old.names[-1], new.trail[-1], name)
    volume.sync()
    volume.record_damage()
    if (vfs._cwd + b"/").startswith(_join(old) + b"/"):
        vfs._cwd = _join(new) + vfs._cwd[len(_join(old)) :]


def sync(vfs: "Vfs", _: None, __: None) -> None:
    volume = vfs._enter()
    for node in volume.nodes[:]:
        volume.flush(node)


def unmount(vfs: "Vfs", _: None, __: None) -> None:
    """Whether or not it succeeds, the volume is let go."""
    volume = vfs._guard.volume
    if volume:
        try:
            volume = vfs._enter()
            volume.broken = True
            volume.cache.disk.check_identity()
            for node in volume.nodes[:]:
                volume.flush(node, True)
            volume.unmount()
            volume.closed = True
        finally:
            volume = vfs._guard.volume or volume  # `_enter` may have mounted anew, then failed.
            volume.broken = not volume.closed
            vfs._guard.volume = None
            vfs._cwd = b""


def _require_named(place: Place, path: "Path") -> None:
    if not place.names or encode(path).rstrip(b"/").split(b"/")[-1] in (b".", b".."):
        raise error(EINVAL)


def _require_empty(volume: "Volume", directory: "Node") -> None:
    position = 0
    while entry := volume.next_entry(directory, position, False):
        position = entry[0]
        if entry[1] not in (b".", b".."):
            raise error(ENOTEMPTY)


def _join(place: Place) -> bytes:
    return b"".join(b"/" + name for name in place.names)
