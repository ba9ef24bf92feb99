"""LanyFS's side of extras.Extras."""

from .. import flags
from ..errors import EINVAL, error
from ..platform.runtime import const
from .layout import LABEL, MODIFIED, TEXT_NAME, encode_name, encode_time
from .node import ARCHIVE, READ_ONLY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_SYSTEM = const(4)  # In the text only; the author's tools use this bit for hidden.


def _bits(volume: "Any") -> "dict[int, int]":
    system = {flags.SYSTEM: _SYSTEM} if volume.name_at == TEXT_NAME else {}
    system.update({flags.HIDDEN: volume.hidden_bit, flags.ARCHIVE: ARCHIVE})
    return system


def getflags(place: "Any") -> int:
    stored = place.existing().attributes()
    return sum(flag for flag, bit in _bits(place.volume).items() if stored & bit)


def chflags(place: "Any", wanted: int) -> None:
    node, bits = place.existing(), _bits(place.volume)
    if wanted & ~sum(bits):
        raise error(EINVAL, "this volume has no such flag")
    node.volume.sync()
    chosen = sum(bit for flag, bit in bits.items() if wanted & flag)
    node.set_attributes(node.attributes() & ~sum(bits.values()) | chosen)


def chmod(place: "Any", mode: int) -> None:
    """Only the owner's write permission is stored."""
    node = place.existing()
    node.set_attributes(node.attributes() & ~READ_ONLY | (0 if mode & 0o200 else READ_ONLY))


def utime(place: "Any", accessed: int, modified: int) -> None:
    node = place.existing()
    node.volume.sync()
    node.blocks.edit(node.number, MODIFIED, encode_time(modified))


def getlabel(place: "Any") -> bytes:
    return place.volume.blocks.text(0, LABEL)


def setlabel(place: "Any", label: bytes) -> None:
    place.volume.blocks.edit(0, LABEL, encode_name(label))
