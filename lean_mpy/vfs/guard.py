"""One call at a time, and never half of one on the card. It decides what a fault costs.

A refusal, such as ENOENT, comes between two steps and costs nothing. After an interruption, such
as Ctrl-C or a MemoryError, the volume goes on from where it was, unless structures were being
changed. Then it goes back to the last commit, which a checkpoint has given all the earlier data.
A device's error while something is unconfirmed acts as a power cut.
"""

from ..errors import EIO
from ..layout.inode import FILE
from ..platform.runtime import const
from ..platform.threads import allocate_lock, get_ident, refuse_to_wait

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..volume.node import Node
    from ..volume.volume import Volume
    from .handle import Handle


REOPENED = const(0)  # No file has this number.


class Guard:
    """Every call runs in `with guard:`.

    MicroPython runs callbacks, and Ctrl-C, only at a branch. None comes between the lock and
    `owner` changing, so a callback always knows whether it has interrupted a call.
    """

    def __init__(self, remount: "Callable[[], Volume]") -> None:
        self.remount = remount
        self.lock = allocate_lock()
        self.latch = allocate_lock()  # For a file's window and chunk, and held with no branch.
        self.writing = _Writing(self)
        self.owner: int | None = None
        self.volume: Volume | None = None
        self.appender: Handle | None = None  # The one whose window is open.
        self.writer: Handle | None = None  # The one whose write has not returned.
        self.fault: BaseException | None = None  # How the last call ended,
        self.node: Node | None = None  # and the file that it was made on.
        self.shaken = False  # The volume must be mended before it goes on.
        # The files whose unflushed writes a fault undid, and whether a handle has raised since.
        self.lost: dict[int, bool] = {}

    def __enter__(self, writing: bool = False) -> None:
        if self.lock.locked() or self.latch.locked():
            refuse_to_wait(self.owner)
        self.lock.acquire()
        self.owner = get_ident()
        try:
            volume = self.volume
            if volume is not None:
                if self.fault is not None or self.shaken:
                    self._judge(self.fault, volume)
                volume.changing = volume.restructuring = False
            self.fault = self.node = self.writer = None
            if self.appender is not None and not writing:
                self.appender.close_window()
            return  # The end of a `try` would be a branch, with the lock no longer looked after.
        except:  # noqa: E722  # Naming a class would be a branch too.
            self.shaken = True
            self.owner = None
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

    def _judge(self, fault: "BaseException | None", volume: "Volume") -> None:
        disk, cache = volume.disk, volume.cache
        is_error = isinstance(fault, OSError)
        if not isinstance(fault, OSError):
            goes_back = volume.restructuring if volume.resumes else volume.changing
            goes_back = goes_back and fault is not None
        elif disk.failed or fault.errno == EIO:
            goes_back = volume.changing or disk.changed or (disk.failed and disk.unsynced)
        elif self.shaken:
            goes_back = False
        else:
            return
        if not volume.broken:
            if not cache.torn:
                cache.mend()
                if self.writer is not None:
                    self.writer.unwind()
                if self.appender is not None:
                    self.appender.close_window()
            if goes_back or cache.torn:
                self.go_back(volume, not is_error and not cache.torn and volume.resumes)
            else:
                if disk.failed:
                    disk.writes = -1  # So that the card is checked before it is used.
                disk.failed = False
                for node in volume.nodes:
                    node.content().mend()
                    node.content().dirty |= node.written_at == volume.syncs
        self.shaken = False

    def go_back(self, volume: "Volume", is_saved: bool) -> None:
        """To the last commit. Open files go on from there only if it has all that they wrote."""
        if self.appender is not None:
            self.appender._shut_window()
            self.appender._note_change()
            self.appender = None
        for node in volume.nodes:
            is_saved = is_saved and not (node.kind == FILE and node.content().dirty)
        for node in volume.nodes:
            if node.draft or node.written_at == node.volume.syncs:
                if not is_saved or node.created_at == volume.cache.commits:
                    is_told = node is self.node and isinstance(self.fault, OSError)
                    if node.handles or not is_told:  # Otherwise its `close` has raised.
                        self.lost[node.number] = is_told
        volume.begin_change()
        volume.carries_over, volume.broken = is_saved, True


class _Writing:
    """`with guard.writing:` leaves an open window to the write, which may be going on from it."""

    def __init__(self, guard: Guard) -> None:
        self.guard = guard

    def __enter__(self) -> None:
        self.guard.__enter__(True)

    def __exit__(self, kind: object, fault: "BaseException | None", traceback: object) -> None:
        self.guard.__exit__(kind, fault, traceback)
