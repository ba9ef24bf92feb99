"""From what the user gave as IMAGE to a block device."""

import os
import re
import stat
import sys

from ...problems import Problem, missing_extra
from . import compressed
from .base import CutOff, Device, ReadOnly
from .files import ImageFile, open_locked
from .posix import PosixCard
from .windows import WindowsCard

__all__ = ("CutOff", "Device", "ReadOnly", "connect", "is_card")

_BOARD = "board:"
_WINDOWS_DEVICE = "\\\\.\\"
_SERIAL_PORT = re.compile(r"/dev/(tty[A-Z.]|cu\.|pts/|serial/).*|COM\d+")


def _is_board(name: str) -> bool:
    return name.startswith(_BOARD) and not os.path.isfile(name)


def is_card(name: str) -> bool:
    """As against an image file, or the name for a new one."""
    if _is_board(name) or name.startswith(_WINDOWS_DEVICE):
        return True
    mode = os.stat(name).st_mode if os.path.exists(name) else 0
    return stat.S_ISBLK(mode) or stat.S_ISCHR(mode)


def connect(name: str, writable: bool, create: bool = False) -> Device:
    if _is_board(name):
        return _board(name, writable)
    is_port = _SERIAL_PORT.fullmatch(name) or _SERIAL_PORT.fullmatch(os.path.realpath(name))
    if is_port and not os.path.isfile(name):
        raise Problem(f"{name} is a serial port: for the card in that board, say board:{name}")
    if name.startswith(_WINDOWS_DEVICE) and sys.platform == "win32":
        return WindowsCard(name, writable)
    if is_card(name):
        return PosixCard(name, writable)
    if create and os.path.dirname(os.path.abspath(name)) == "/dev":
        raise Problem(f"there is no device {name}: `leanfs devices` lists the cards")
    return _image(name, writable, create)


def _board(name: str, writable: bool) -> Device:
    try:
        from ..board.card import BoardCard
    except ModuleNotFoundError:
        raise missing_extra("reaching a board", "deploy") from None
    return BoardCard(name, name.removeprefix(_BOARD), writable)


def _image(path: str, writable: bool, create: bool) -> Device:
    if os.path.isdir(path):
        raise Problem(
            f"{path} is a directory, not an image or a card: `leanfs devices` lists cards"
        )
    if os.path.exists(path) and not os.path.isfile(path):
        raise Problem(f"{path} is a pipe or a socket: save the image as a file first")
    try:
        file = open_locked(path, writable, os.O_CREAT if create else 0)
    except PermissionError:
        raise Problem(f"{path}: permission denied; check the file's owner and mode") from None
    except FileNotFoundError as fault:
        if create:
            raise Problem(f"{path}: its directory does not exist") from None
        advice = "the card comes first: an image file, a device, or `board:`"
        raise Problem(f"{path}: {fault.strerror}; {advice}") from None
    kind = compressed.compression_of(file)
    if not kind:
        return ImageFile(path, file, writable)
    with file:
        if writable:
            raise ReadOnly(path, f"compressed with {kind}", "unpack it first")
        return compressed.unpack(path, file, kind)
