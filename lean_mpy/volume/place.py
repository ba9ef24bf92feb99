"""Where a path leads."""

from ..errors import EINVAL, ENOENT, error
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .node import Node


class Place:
    """Only a path's last name may be missing, and then `node` is None.

    `names` is the path from the root with links resolved; `trail` has the directories on it.
    """

    def __init__(self, root: "Node", slash: bool) -> None:
        self.node: Node | None = root
        self.names: list[bytes] = []
        self.trail: list[Node] = []
        self.slash = slash  # The path ends in one.

    def existing(self) -> "Node":
        if self.node is None:
            raise error(ENOENT)
        return self.node

    def new_name(self) -> bytes:
        """The last name, if it is fit to be stored."""
        name = self.names[-1]
        if b"\0" in name or (max(name) >= 0x80 and decode_name(name).encode() != name):
            raise error(EINVAL, "a name must be UTF-8 with no NUL")
        return name

    def path(self) -> bytes:
        return b"".join([b"/" + name for name in self.names])


def decode_name(name: bytes) -> str:
    """A name that is not UTF-8 is shown with U+FFFD; a listing in bytes gives it exactly."""
    try:
        return name.decode()
    except UnicodeError:
        return "".join([chr(byte) if byte < 0x80 else "\ufffd" for byte in name])
