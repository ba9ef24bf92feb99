"""What a mount does when there is no superblock of LEAN 1.x in the usual place."""

from ..errors import EINVAL, EIO, error
from ..formatting.identify import foreign_name, no_volume
from ..formatting.superblock_copies import SEARCH_END, AnySuperblock, find_copies, pieces
from ..layout.inode import MAGIC_AT
from ..layout.superblock import HEAD_SIZE, MAGIC
from ..platform.runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..storage.disk import Disk
    from .superblock import Superblock

_OLDER = (2, 6, 7, 8)


def find_superblock(disk: "Disk", selected: bool, whole: bool) -> "Superblock":
    """Return one of a version that is known, or raise an error that says what is there.

    `selected` is False if the disk has a table with no partition of LEAN's type.
    """
    # Another format, made over ours, may have missed a superblock.
    if selected and not foreign_name(disk):
        for found in find_copies(disk):
            _require_known(found)
            return found
        for offset, piece in pieces(disk, 0, SEARCH_END):
            if piece.startswith(MAGIC, MAGIC_AT):
                _require_known(AnySuperblock(offset, piece[:HEAD_SIZE]))
                raise error(EIO, "the superblock and its backup are both damaged")
        raise no_volume(disk, "LEAN", whole, True)
    raise no_volume(disk, "LEAN", whole)


def _require_known(found: "Superblock") -> None:
    if found.version >> 8 != 1 and found.version not in _OLDER:
        raise error(EINVAL, "unknown version: LEAN %d.%d" % divmod(found.version, 256))
