"""One call at a time, and never half of one on the card."""

from ..errors import EBUSY, EIO, error
from ..platform.runtime import const
from ..platform.threads import allocate_lock, get_ident

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume.node import Node
    from ..volume.volume import Volume
    from .handle import Handle


REOPENED = const(0)  # No file has this number.
_INTERRUPTED = KeyboardInterrupt()


def is_harmless(fault: BaseException, volume: "Volume") -> bool:
    """The one rule for whether a volume may go on after a call has raised.

    It may after a refusal, such as ENOENT or ENOSPC, which always comes between two steps. It
    may after damage, a bad sector or a wrong argument, if the call had not begun to change
    anything. Everything else acts as a power cut, so that there is no undo code to get wrong.
    """
    if volume.disk.failed:
        return False
    if isinstance(fault, OSError) and fault.errno != EIO:
        return True
    return isinstance(fault, (OSError, TypeError, ValueError)) and not volume.changing


class Guard:
    """Every call runs in `with guard:`.

    MicroPython runs callbacks, and Ctrl-C, only at a branch. None comes between the lock and
    `owner` changing, so a callback always knows whether it has interrupted a call.
    """

    def __init__(self) -> None:
        self.lock = allocate_lock()
        self.latch = allocate_lock()  # For a file's window and chunk, and held with no branch.
        self.writing = _Writing(self)
        self.owner: int | None = None
        self.volume: Volume | None = None
        self.appender: Handle | None = None  # The one whose window is open.
        self.fault: BaseException | None = None  # How the last call ended,
        self.node: Node | None = None  # and the file that it was made on.
        # The files whose unflushed writes a fault undid, and whether a handle has raised since.
        self.lost: dict[int, bool] = {}

    def __enter__(self, writing: bool = False) -> None:
        if self.owner == get_ident():
            raise error(EBUSY, "the file system was re-entered from a callback")
        self.lock.acquire()
        self.owner = get_ident()
        try:
            if self.appender is not None and (not writing or self.fault is not None):
                self.appender.close_window()
            if self.volume is not None:
                if self.fault is not None:
                    self._judge(self.fault, self.volume)
                self.volume.changing = False
            self.fault = self.node = None
            return  # The end of a `try` would be a branch, with the lock no longer looked after.
        except BaseException:
            self.fault = _INTERRUPTED
            self.node = self.owner = None
            self.lock.release()
            raise

    def __exit__(self, kind: object, fault: "BaseException | None", traceback: object) -> None:
        # The next call judges the fault: with no branch here, nothing can skip the release.
        self.fault = fault
        self.owner = None
        self.lock.release()

    def reopen(self, number: int) -> None:
        """A file's loss ends when it is opened again. If nobody was told, the next sync tells."""
        if not self.lost.pop(number, True):
            self.lost[REOPENED] = False

    def _judge(self, fault: BaseException, volume: "Volume") -> None:
        if volume.broken or is_harmless(fault, volume):
            return
        for node in volume.nodes:
            if node.draft or node.written_at == volume.syncs:
                self.lost[node.number] = node is self.node
        volume.begin_change()
        volume.broken = True


class _Writing:
    """`with guard.writing:` leaves an open window to the write, which may be going on from it."""

    def __init__(self, guard: Guard) -> None:
        self.guard = guard

    def __enter__(self) -> None:
        self.guard.__enter__(True)

    def __exit__(self, kind: object, fault: "BaseException | None", traceback: object) -> None:
        self.guard.__exit__(kind, fault, traceback)
