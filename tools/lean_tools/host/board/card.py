"""The card in a connected board, as a block device."""

import ast
import errno
import inspect

from ...problems import Problem
from ..devices.base import Device
from . import server, watchdog
from .link import BROKEN, Link
from .repl import RemoteError, Repl

_OPEN_CARD = """
import sd_pins
card = sd_pins.open_card()
card.ioctl(1, 0)
print(card.ioctl(4, 0) or 0, card.ioctl(5, 0) or 512)
"""


def _server_program() -> str:
    """Without comments, docstrings and types, which would only take time on the line."""
    tree = ast.parse(inspect.getsource(server))
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
        if isinstance(node, ast.FunctionDef):
            node.returns = None
        elif isinstance(node, ast.arg):
            node.annotation = None
    return ast.unparse(tree).replace("    ", " ") + "\nserver = Server(card)"


class BoardCard(Device):
    is_slow = True

    def __init__(self, path: str, port: str, writable: bool) -> None:
        self._repl = Repl(port)
        self._link: Link | None = None
        self._unsynced = False  # Then a read may report a lost write, which must not be hidden.
        self._next = self._run = 0  # Where the last read ended; a sector for each read up to there.
        self._ahead = memoryview(b"")  # What follows it, if that was fetched too.
        try:
            self._repl.take_over()
            sectors, sector_size = self._open_card()
            self._repl.run(_server_program())
            feed = f"{watchdog.SLOW}.feed" if self._repl.watchdog == watchdog.SLOWED else ""
            self._repl.start(f"server.run({feed})", server.MORE)
            self._link = Link(self._repl.port, sector_size, self._repl.suspicion)
            if self._repl.platform == "esp32":  # Where a UART carries the REPL, or holds it up.
                self._link.speed_up()
        except BaseException as fault:
            self.close(cable_gone=isinstance(fault, OSError))
            if isinstance(fault, RemoteError):
                raise Problem(f"the board cannot serve its card: {fault}") from None
            if isinstance(fault, OSError):
                raise Problem(f"lost the board: {BROKEN}{self._repl.suspicion}") from None
            raise
        super().__init__(path, writable, sectors * sector_size, sector_size)

    def _open_card(self) -> tuple[int, int]:
        try:
            sectors, sector_size = map(int, self._repl.run_deployed(_OPEN_CARD).split()[-2:])
        except RemoteError as fault:
            reason = str(fault)
        else:
            if sectors > 0:
                return sectors, sector_size
            reason = "it gives no size"
        raise Problem(f"the board cannot open its card ({reason}): check the wiring and sd_pins.py")

    def read_at(self, offset: int, view: memoryview) -> None:
        """A round trip for each sector would make a scan crawl, so one that goes on is read ahead.

        No sector is served twice: whoever reads one again wants to hear from the card.
        """
        if self.is_guessing:
            self._run, self._ahead = 0, memoryview(b"")
            return self._move(server.COMPARE, offset, view)
        if offset != self._next:
            self._run, self._ahead = 0, memoryview(b"")
        wanted = min(self._run // 2 & -self.sector_size, server.MAX_DATA, self.size - offset)
        if len(self._ahead) < len(view) < wanted and not self._unsynced:
            self._ahead = self._try_to_fetch(offset, wanted)
        if len(self._ahead) >= len(view):
            view[:] = self._ahead[: len(view)]
        else:
            self._move(server.READ, offset, view)
        self._ahead = self._ahead[len(view) :]
        self._next, self._run = offset + len(view), self._run + self.sector_size

    def _try_to_fetch(self, offset: int, count: int) -> memoryview:
        data = memoryview(bytearray(count))
        try:
            self._move(server.READ, offset, data)
        except OSError as fault:
            if fault.errno != errno.EIO:
                raise
            self._run = 0  # The bad sector may be one that nobody will ask for.
            return memoryview(b"")
        return data

    def write_at(self, offset: int, view: memoryview) -> None:
        self._unsynced, self._ahead = True, memoryview(b"")
        self._move(server.WRITE, offset, view)

    def _move(self, operation: int, offset: int, view: memoryview) -> None:
        assert self._link
        done = 0
        while done < len(view):
            done += self._link.call(operation, (offset + done) // self.sector_size, view[done:])

    def flush(self) -> None:
        assert self._link
        self._link.call(server.SYNC)
        self._unsynced = False

    def close(self, cable_gone: bool = False) -> None:
        try:
            if self._link:
                self._link.close()
        finally:
            self._repl.hand_back(is_lost=cable_gone or bool(self._link and self._link.lost))
