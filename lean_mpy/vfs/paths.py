"""From a path to its node: the working directory, `.`, `..` and symbolic links."""

from ..errors import ELOOP, ENAMETOOLONG, ENOTDIR, error
from ..layout.inode import DIRECTORY, SYMLINK
from ..platform.runtime import const
from ..volume.place import Place

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Path
    from ..volume.volume import Volume

MAX_TARGET = const(4095)
_MAX_DEPTH = const(64)
_MAX_LINKS = const(40)


def encode(path: "Path") -> bytes:
    if isinstance(path, str):
        return path.encode()
    if not isinstance(path, bytes):
        raise TypeError("a path must be str or bytes")
    return path


def resolve(volume: "Volume", cwd: bytes, path: "Path", follow: bool = True) -> Place:
    """`follow` says whether to follow a symbolic link that is the last name."""
    path = encode(path)
    place = Place(volume.node(volume.root), path.endswith(b"/"))
    ahead = (path if path.startswith(b"/") else cwd + b"/" + path).split(b"/")
    links = 0
    while ahead:
        name = ahead.pop(0)
        if not name:
            continue
        node = place.existing()
        if node.kind != DIRECTORY:
            raise error(ENOTDIR)
        if name == b"..":
            if place.names:
                place.names.pop()
                place.node = place.trail.pop()
        elif name != b".":
            if len(name) > volume.name_max or len(place.names) == _MAX_DEPTH:
                raise error(ENAMETOOLONG, "the name is too long or the path too deep")
            found = volume.lookup(node, name)
            if found is not None and found.kind == SYMLINK and (follow or any(ahead)):
                links += 1
                if links > _MAX_LINKS or found.size > MAX_TARGET:
                    raise error(ELOOP)
                target = found.read_bytes(0, found.size)
                ahead = target.split(b"/") + ahead
                if target.startswith(b"/"):
                    ahead = [b".."] * len(place.names) + ahead
            else:
                place.names.append(name)
                place.trail.append(node)
                place.node = found
    if place.slash and place.node is not None and place.node.kind != DIRECTORY:
        raise error(ENOTDIR)
    return place
