"""The file methods that an append-only logger never calls."""

from ..errors import EINVAL, error
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .file import File

_LINE_BYTES = const(128)
_PIECE_BYTES = const(65536)  # Memory follows the bytes read, not the size that an inode claims.


def seek(file: "File", offset: int, whence: int) -> int:
    node = file._live(True)
    if whence:
        offset += file._position if whence == 1 else node.size
    if offset < 0 or whence not in (0, 1, 2):
        raise error(EINVAL)
    file._position = offset
    return offset


def resize(file: "File", size: int, only_reserve: bool) -> int:
    node = file._live(file._writable)
    if size < 0:
        raise error(EINVAL)
    file._unflushed = True
    if only_reserve:
        node.reserve(size, True)
        node.volume.sync()
    else:
        node.truncate(size)
    return size


def read(file: "File", size: "int | None", line: bool) -> "str | bytes":
    """Read `size` characters or bytes, all if negative, or up to a newline if `line`.

    Buffers are made outside the guard, so that a MemoryError here undoes nobody's writes.
    """
    left = -1 if size is None else size
    pieces = []
    while True:
        wanted = min(
            file._guard.run(_remaining, file, None, None), _LINE_BYTES if line else _PIECE_BYTES
        )
        if left >= 0:
            wanted = min(wanted, left + 3 if file._text and left else left)
        if wanted <= 0:
            break
        buf = bytearray(wanted)
        got = file.readinto(buf)
        end = buf.find(b"\n", 0, got) + 1 if line else 0
        used = end or got
        if left > 0:
            if file._text:
                used, left = _take_characters(buf, used, left)
            else:
                left -= used
        if used < got:
            file._position -= got - used
        pieces.append(bytes(memoryview(buf)[:used]))
        if end or not used:
            break
    data = pieces[0] if len(pieces) == 1 else b"".join(pieces)
    return data.decode() if file._text else data


def _remaining(file: "File", _: None, __: None) -> int:
    return file._live(file._readable).size - file._position


def _take_characters(buf: bytearray, count: int, wanted: int) -> "tuple[int, int]":
    """Return how many bytes to keep, and how many characters are still wanted.

    A character that the end of the buffer may have cut short is left for the next round.
    """
    at = 0
    while wanted and at < count:
        lead = buf[at]
        width = 1 if lead < 0xC0 else 2 if lead < 0xE0 else 3 if lead < 0xF0 else 4
        if at + width > count:
            return at or count, wanted
        at += width
        wanted -= 1
    return at, wanted
