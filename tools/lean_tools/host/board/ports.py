"""Finding a board's serial port, and saying why one cannot be opened."""

import os
import sys

from serial.tools import list_ports

from ...problems import Problem


def find_port(wanted: str, prefix: str = "board:") -> str:
    """`wanted` is as for `mpremote connect`, but "auto" never guesses among several.

    `prefix` is what the user types before a port's name.
    """
    if wanted not in ("", "auto") and not wanted.startswith("id:"):
        return wanted.removeprefix("port:")
    ports = [port for port in sorted(list_ports.comports()) if port.vid is not None]
    if wanted.startswith("id:"):
        ports = [port for port in ports if port.serial_number == wanted.removeprefix("id:")]
    if not ports:
        raise Problem(
            f"no board found: plug it in with a cable that carries data, or say {prefix}PORT"
        )
    if len(ports) > 1:
        choices = " or ".join(prefix + port.device for port in ports)
        raise Problem(f"several boards are connected: say {choices}")
    return ports[0].device


def _why_not(port: str) -> str:
    if sys.platform == "win32" or "://" in port:
        return "it is not there, or another program has it open; `mpremote devs` lists the ports"
    if not os.path.exists(port):
        return "there is no such port; `mpremote devs` lists them"
    if not os.access(port, os.R_OK | os.W_OK):
        return "permission denied; join the group that owns it (often `dialout`), and log in again"
    return "it is not a serial port, or another program has it open; close Thonny or mpremote"


def cannot_open(port: str) -> Problem:
    return Problem(f"cannot open {port}: {_why_not(port)}")


def lasting_name(port: str) -> str:
    """For `find_port`. A board that leaves the USB bus may come back as another port."""
    for found in list_ports.comports():
        if found.device == os.path.realpath(port) or found.device == port:
            return f"id:{found.serial_number}" if found.serial_number else port
    return port
