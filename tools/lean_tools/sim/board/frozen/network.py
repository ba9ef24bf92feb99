"""`network`: Wi-Fi joins at once, and leads nowhere. Every socket fails."""

import sys

from lean_tools.sim.board import clock
from lean_tools.sim.board.firmware import socket

STA_IF, AP_IF = 0, 1
STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 0, 1, 3
STAT_CONNECT_FAIL, STAT_NO_AP_FOUND, STAT_WRONG_PASSWORD = -1, -2, -3

_SIGNAL_DBM = -60

# A single script may use the host's sockets, but not one that believes it is on Wi-Fi.
sys.modules["socket"] = sys.modules["usocket"] = socket  # type: ignore


def hostname(name: "str | None" = None) -> str:
    return "simulated"


def country(code: "str | None" = None) -> str:
    return "XX"


class WLAN:
    IF_STA, IF_AP = STA_IF, AP_IF
    PM_NONE, PM_PERFORMANCE, PM_POWERSAVE = 0, 1, 2
    _is_active = _has_joined = False  # There is one radio.

    def __init__(self, interface: int = STA_IF) -> None:
        pass

    def active(self, is_active: object = None) -> bool:
        if is_active is not None:
            WLAN._is_active = bool(is_active)
        return WLAN._is_active

    def connect(self, *args: object, **options: object) -> None:
        WLAN._has_joined = True

    def disconnect(self) -> None:
        WLAN._has_joined = False

    deinit = disconnect

    def isconnected(self) -> bool:
        clock.poll()
        return WLAN._is_active and WLAN._has_joined

    def status(self, param: "str | None" = None) -> int:
        if param == "rssi":
            return _SIGNAL_DBM
        return STAT_GOT_IP if self.isconnected() else STAT_IDLE

    def scan(self) -> "list[object]":
        return []

    def ifconfig(self, *args: object) -> "tuple[str, ...]":
        return "192.0.2.2", "255.255.255.0", "192.0.2.1", "192.0.2.1"

    def config(self, param: str = "", **options: object) -> "bytes | str":
        return b"\2LEAN\1" if param == "mac" else ""
