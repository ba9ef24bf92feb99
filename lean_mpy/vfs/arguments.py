"""Checking the arguments of extras.py's rarer methods."""

from ..errors import EEXIST, EINVAL, ENAMETOOLONG, ENOENT, EPERM, error
from ..layout.inode import DIRECTORY, SYMLINK
from ..platform.clock import Clock
from ..platform.runtime import EPOCH_SECONDS, const
from ..volume.place import decode_name
from .paths import MAX_TARGET

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume.node import Node
    from ..volume.place import Place

_MAX_MICROS = (1 << 63) - 1
_MAX_ID = 0xFFFFFFFF


def check_symlink(node: "Node") -> None:
    if node.kind != SYMLINK:
        raise error(EINVAL, "not a symbolic link")
    if node.size > MAX_TARGET:
        raise error(ENAMETOOLONG)


def check_target(target: bytes) -> None:
    if not target or len(target) > MAX_TARGET:
        raise error(ENAMETOOLONG if target else ENOENT)
    if b"\0" in target or decode_name(target).encode() != target:
        raise error(EINVAL, "a target must be UTF-8 with no NUL")


def check_link(node: "Node", new: "Place") -> None:
    if node.kind == DIRECTORY:
        raise error(EPERM, "a directory can have only one name")
    if new.node or new.slash:
        raise error(EEXIST if new.node else ENOENT)
    new.new_name()


def check_ids(uid: int, gid: int) -> None:
    if min(uid | 0, gid | 0) < -1 or max(uid, gid) > _MAX_ID:
        raise error(EINVAL, "ids have 32 bits")


def micros_since_1970(
    times: "tuple[float, float] | None", ns: "tuple[int, int] | None"
) -> "list[int]":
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
