"""LanyFS's flags, permissions, times and label."""

from .. import flags
from ..errors import EINVAL, error
from ..platform.runtime import const
from ..volume.metadata import Metadata
from .layout import LABEL, MODIFIED, TEXT_NAME, encode_name, encode_time
from .node import ARCHIVE, READ_ONLY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume.place import Place
    from .node import LanyNode
    from .volume import LanyVolume

_SYSTEM = const(4)  # In the text only; the author's tools use this bit for hidden.


def _file(place: "Place") -> "LanyNode":
    return place.existing()  # type: ignore


class LanyMetadata(Metadata):
    def __init__(self, volume: "LanyVolume") -> None:
        self.volume = volume
        self.bits = {flags.HIDDEN: volume.hidden_bit, flags.ARCHIVE: ARCHIVE}
        if volume.name_at == TEXT_NAME:
            self.bits[flags.SYSTEM] = _SYSTEM

    def getflags(self, place: "Place") -> int:
        stored = _file(place).attributes()
        return sum(flag for flag, bit in self.bits.items() if stored & bit)

    def chflags(self, place: "Place", wanted: int) -> None:
        node = _file(place)
        if wanted & ~sum(self.bits):
            raise error(EINVAL, "this volume has no such flag")
        self.volume.start_writing()
        self.volume.sync()
        chosen = sum(bit for flag, bit in self.bits.items() if wanted & flag)
        node.set_attributes(node.attributes() & ~sum(self.bits.values()) | chosen)

    def chmod(self, place: "Place", mode: int) -> None:
        """Only the owner's write permission is stored."""
        node = _file(place)
        self.volume.start_writing()
        node.set_attributes(node.attributes() & ~READ_ONLY | (0 if mode & 0o200 else READ_ONLY))

    def utime(self, place: "Place", accessed: int, modified: int) -> None:
        node = _file(place)
        self.volume.start_writing()
        self.volume.sync()
        node.blocks.edit(node.number, MODIFIED, encode_time(modified))

    def getlabel(self) -> bytes:
        return self.volume.blocks.text(0, LABEL)

    def setlabel(self, label: bytes) -> None:
        stored = encode_name(label)
        self.volume.start_writing()
        self.volume.blocks.edit(0, LABEL, stored)
