"""`verify=True`: worn and counterfeit cards accept a write and drop it."""

from .runtime import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .protocols import Bytes
    from .sdspi import SDCard

_EIO = const(5)
_READ_ONE = const(17)


def read_back(card: "SDCard", first: int, buf: "Bytes") -> None:
    stored = bytearray(512)
    for at in range(0, len(buf), 512):
        card._close()
        card._open(_READ_ONE, first + (at >> 9))
        card._receive(stored, 0)
        if stored != bytes(memoryview(buf)[at : at + 512]):
            raise OSError(_EIO, "SD verify: sector %d reads back wrong" % (first + (at >> 9)))
    card._close()
