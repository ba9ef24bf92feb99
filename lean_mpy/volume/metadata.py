"""The seam for what MicroPython's `os` has no names for: links, owners, attributes, undelete."""

from ..errors import EOPNOTSUPP, error
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .place import Place


def _unsupported(what: str) -> OSError:
    return error(EOPNOTSUPP, "this format has no " + what)


class Metadata:
    """A format overrides what it has. Each change begins with `start_writing`."""

    def link(self, source: "Place", target: "Place") -> None:
        raise _unsupported("link")

    def chmod(self, place: "Place", mode: int) -> None:
        raise _unsupported("chmod")

    def chown(self, place: "Place", owner: int, group: int) -> None:
        raise _unsupported("chown")

    def utime(self, place: "Place", accessed: int, modified: int) -> None:
        raise _unsupported("utime")

    def getflags(self, place: "Place") -> int:
        raise _unsupported("getflags")

    def chflags(self, place: "Place", wanted: int) -> None:
        raise _unsupported("chflags")

    def listxattr(self, place: "Place") -> "list[bytes]":
        raise _unsupported("listxattr")

    def getxattr(self, place: "Place", name: bytes) -> bytes:
        raise _unsupported("getxattr")

    def setxattr(self, place: "Place", name: bytes, value: bytes, flags: int) -> None:
        raise _unsupported("setxattr")

    def removexattr(self, place: "Place", name: bytes) -> None:
        raise _unsupported("removexattr")

    def trash(self, place: "Place") -> None:
        raise _unsupported("trash")

    def listtrash(self, place: "Place") -> "list[tuple[bytes, int, int]]":
        raise _unsupported("listtrash")

    def undelete(self, place: "Place", inode: "int | None") -> None:
        raise _unsupported("undelete")

    def purge(self, place: "Place", inode: "int | None") -> None:
        raise _unsupported("purge")

    def getlabel(self) -> bytes:
        raise _unsupported("getlabel")

    def setlabel(self, label: bytes) -> None:
        raise _unsupported("setlabel")
