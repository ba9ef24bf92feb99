"""From a path to its node: the working directory, `.`, `..` and symbolic links."""

from ..errors import EINVAL, ELOOP, ENAMETOOLONG, ENOENT, ENOTDIR, error
from ..platform.runtime import const
from ..volume.node import DIRECTORY, SYMLINK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume.node import Node
    from ..volume.volume import Volume

_MAX_DEPTH = const(64)
MAX_TARGET = const(4095)
_MAX_LINKS = const(40)


def encode(text: "str | bytes") -> bytes:
    return text.encode() if isinstance(text, str) else text


class Place:
    """Where a path leads. Only its last name may be missing, and then `node` is None.

    `names` is the path from the root with links resolved; `trail` has the directories on it.
    """

    def __init__(self, root: "Node", slash: bool) -> None:
        self.volume = root.volume
        self.node: Node | None = root
        self.names: list[bytes] = []
        self.trail: list[Node] = []
        self.slash = slash

    def existing(self) -> "Node":
        if not self.node:
            raise error(ENOENT)
        return self.node

    def new_name(self) -> bytes:
        """The last name, if it is fit to be stored."""
        name = self.names[-1]
        try:
            if "\0" not in name.decode():
                return name
        except UnicodeError:
            pass
        raise error(EINVAL, "a name must be UTF-8 with no NUL")


def resolve(volume: "Volume", cwd: bytes, path: "str | bytes", follow: bool = True) -> Place:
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
            if found and found.kind == SYMLINK and (follow or any(ahead)):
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
    if place.slash and place.node and place.node.kind != DIRECTORY:
        raise error(ENOTDIR)
    return place
