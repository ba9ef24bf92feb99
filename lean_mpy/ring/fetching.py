"""Reading a file's bytes, which plain logging never has to."""

from ..layout.journal import FOLDED_BYTES
from ..platform.runtime import const
from .file import File

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .journal import Journal


class Source(File):
    def __init__(self, journal: "Journal") -> None:
        File.__init__(self, journal, bytearray(FOLDED_BYTES))

    def load(self, number: int) -> None:
        self.examine(number)
        self.become(number)

    def fetch(self, position: int, end: int) -> bytes:
        journal = self.journal
        data = b""
        while position + len(data) < end:
            journal.read(self.locate(position + len(data)))
            at = (position + len(data) + self.skew) % journal.size
            data += journal.card.spare[at : at + end - position - len(data)]
        return data
