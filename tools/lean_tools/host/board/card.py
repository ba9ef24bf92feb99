"""The card in a connected board, as a block device."""

import ast
import inspect

from ...problems import Problem
from ...terminal import complain
from ..devices.base import Device
from . import server
from .link import BROKEN, Link
from .repl import RemoteError, Repl, find_port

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
        self._repl = Repl(find_port(port))
        self._link: Link | None = None
        try:
            for warning in self._repl.take_over():
                complain(f"{path} {warning}")
            sectors, sector_size = self._open_card()
            self._repl.run(_server_program())
            self._repl.start("server.run()", server.WORKING)
            self._link = Link(self._repl.port, sector_size)
        except BaseException as fault:
            self.close()
            if isinstance(fault, RemoteError):
                raise Problem(f"the board cannot serve its card: {fault}") from None
            if isinstance(fault, OSError):
                raise Problem(f"lost the board: {BROKEN}") from None
            raise
        super().__init__(path, writable, sectors * sector_size, sector_size)

    def _open_card(self) -> tuple[int, int]:
        try:
            sectors, sector_size = map(int, self._repl.run(_OPEN_CARD).split()[-2:])
        except RemoteError as fault:
            if str(fault).startswith("ImportError"):
                raise Problem(f"the board is not set up ({fault}): run `leanfs deploy`") from None
            reason = str(fault)
        else:
            if sectors > 0:
                return sectors, sector_size
            reason = "it gives no size"
        raise Problem(f"the board cannot open its card ({reason}): check the wiring and sd_pins.py")

    def read_at(self, offset: int, view: memoryview) -> None:
        self._move(server.READ, offset, view)

    def write_at(self, offset: int, view: memoryview) -> None:
        self._move(server.WRITE, offset, view)

    def _move(self, operation: int, offset: int, view: memoryview) -> None:
        assert self._link
        done = 0
        while done < len(view):
            done += self._link.call(operation, (offset + done) // self.sector_size, view[done:])

    def flush(self) -> None:
        assert self._link
        self._link.call(server.SYNC)

    def close(self) -> None:
        try:
            if self._link:
                self._link.close()
            lost = self._link and self._link.lost
            if self._repl.answered and not self._repl.restart() and not lost:
                complain("the board may not have restarted: reset it, so that it logs again")
        finally:
            self._repl.close()
