"""Several drivers on one bus, for two cards or for the same one. It loads with the second.

A driver leaves its transfer open between calls, with its card selected. So the one whose turn it
is first ends the other's.
"""

from .runtime import const

try:
    from _thread import allocate_lock, get_ident
except ImportError:
    from .unthreaded import allocate_lock, get_ident

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .sdspi import SDCard

_EBUSY = const(16)
_MOST_BUSES = const(4)


class SharedBus:
    def __init__(self, last: "SDCard") -> None:
        self.last = last
        self.lock = allocate_lock()
        self.user: int | None = None  # The thread that is in a call.

    def take(self, card: "SDCard") -> None:
        me = get_ident()
        if self.user == me:
            raise OSError(_EBUSY, "SD: a callback interrupted a call on this bus")
        self.lock.acquire()
        try:
            self.user = me
            if self.last is not card:
                _end_transfer(self.last)
                card._set_clock(card.baudrate)
                self.last = card
            return  # The end of a `try` would be a branch, where Ctrl-C could keep the lock.
        except:  # noqa: E722
            self.leave()
            raise

    def leave(self) -> None:
        self.user = None
        self.lock.release()


def _end_transfer(card: "SDCard") -> None:
    """If a write fails here, its own driver reports that at its next call."""
    if card._stream and not card._lost:
        was_unconfirmed, card._lost = card._unconfirmed, True
        try:
            card._cs(1)
            card._set_clock(card.baudrate)  # Making the new driver's bus may have changed it.
            card._cs(0)
            card._close()
            card._lost = False
        except OSError:
            card._unconfirmed = card._asked = was_unconfirmed
            card._answer[-1] = 0


def join_bus(card: "SDCard", latest: "list[SDCard]") -> None:
    """Share with the driver in `latest` that has the same wires, and take that off the list."""
    for other in latest[:]:
        # Two objects may stand for one bus, and then their descriptions end in the same pins.
        pins = repr(other._spi).partition("sck=")[2]
        if other._spi is card._spi or (pins and repr(card._spi).endswith("sck=" + pins)):
            card._bus = other._bus = other._bus or SharedBus(other)
            latest.remove(other)
    latest[:] = latest[1 - _MOST_BUSES :]
