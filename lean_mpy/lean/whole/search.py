"""What to do with a volume that is not LEAN 1.x."""

from ...errors import EINVAL, EIO, error
from ...platform.runtime import const, load
from ...storage.partition import no_volume, read_if_sound
from ..superblock import HEAD_SIZE, MAGIC, Copy
from .identify import foreign_name

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...storage.disk import Disk
    from ...volume.volume import Volume

_OLDER = (2, 6, 7, 8)
_SEARCH_SECTORS = 33


def unverified_copy(disk: "Disk") -> "Copy | None":
    """A superblock by its magic number alone: of a layout that we do not know, or damaged."""
    buf = bytearray(disk.sector_size)
    if not foreign_name(disk):
        for sector in range(min(_SEARCH_SECTORS, disk.sectors)):
            if read_if_sound(disk, sector, buf):
                for at in range(0, len(buf), 512):
                    if buf.startswith(MAGIC, at + 4):
                        return Copy(sector * len(buf) + at, bytes(buf[at : at + HEAD_SIZE]))
    return None


def open_other(disk: "Disk", verified: "Copy | None", buffer_size: int) -> "Volume":
    copy = verified or unverified_copy(disk)
    if not copy:
        raise no_volume(disk, "LEAN")
    version = copy["version"]
    name = "LEAN %d.%d" % (version >> 8, version & 0xFF)
    if not verified and (version >> 8 == 1 or version in _OLDER):
        raise error(EIO, "the superblock and its backup are both damaged")
    if version not in _OLDER:
        raise error(EINVAL, "unknown version: " + name)
    try:
        legacy = load("legacy")
    except ImportError:
        raise error(EINVAL, name + " needs the package lean_mpy.legacy")
    return legacy.open_volume(disk, copy, buffer_size)
