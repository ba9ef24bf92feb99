"""Finding the board, taking it over through its raw REPL, and handing it back."""

import contextlib
import io
import os
import sys
from typing import cast

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from serial import Serial
from serial.tools import list_ports

from ...problems import Problem
from . import watchdog

_POLL_SECONDS = 0.05
_WRITE_SECONDS = 60
_RUN_SECONDS = 60  # A board may have to compile the driver, and wait for a card.
_STOP_SECONDS = 10  # For a logger to unmount.
_RESTART_SECONDS = 5
_INTERRUPTS = 3  # One may be lost in a board that is still booting, or be caught by its program.
_CTRL_B, _CTRL_C, _CTRL_D = b"\x02", b"\x03", b"\x04"

# Unmounting flushes what the program left open. EINVAL means that nothing is mounted there.
_UNMOUNT = """
import os, sys
for name in os.listdir("/"):
    try:
        if name not in ("flash", "rom"):
            os.umount("/" + name)
    except OSError as fault:
        if fault.errno != 22:
            print("could not unmount /%s: %s" % (name, fault))
print(sys.platform)
"""
_UNIX_PORT = ("linux", "darwin")  # Where a soft reset ends the process.


class RemoteError(Problem):
    """An exception on the board. The message is the last line of its traceback."""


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


class Repl:
    def __init__(self, port: str) -> None:
        self.name = port
        try:
            self._transport = SerialTransport(port)
        except (TransportError, ValueError):
            raise cannot_open(port) from None
        self.port = cast(Serial, self._transport.serial)
        self.port.write_timeout = _WRITE_SECONDS
        self.needs_restart = False
        self.watchdog = ""  # What was done about it, if anything.

    @property
    def suspicion(self) -> str:
        """To end a message with: a watchdog that we did not find looks like a pulled cable."""
        return "" if self.watchdog else f"; {watchdog.ADVICE}"

    def take_over(self) -> list[str]:
        """Stop the board's program and let go of its card. Returns any warnings."""
        self._enter(soft_reset=False)
        self._hold_watchdog()
        *warnings, platform = self.run(_UNMOUNT).splitlines()
        if platform not in _UNIX_PORT:
            # This stops timers and threads, and frees the heap. boot.py runs, but main.py does not.
            self._enter(soft_reset=True)
            self._hold_watchdog()  # boot.py may have started it again.
            warnings += self.run(_UNMOUNT).splitlines()[:-1]
        return warnings

    def _enter(self, soft_reset: bool) -> None:
        self.port.timeout = _POLL_SECONDS
        self.needs_restart = True  # From the first Ctrl-C on, even if we are interrupted too.
        for _ in range(_INTERRUPTS):
            # mpremote prints all that it heard when it fails.
            with contextlib.suppress(TransportError), contextlib.redirect_stdout(io.StringIO()):
                self._transport.enter_raw_repl(soft_reset, timeout_overall=_STOP_SECONDS)
                return
            soft_reset = False  # It may be boot.py that never ends.
        self.needs_restart = False
        raise Problem(f"MicroPython does not answer on {self.name}: reset the board, and try again")

    def _hold_watchdog(self) -> None:
        printed = self.run(watchdog.HOLD + "print(held)").split()
        for outcome in (watchdog.PAUSED, watchdog.SLOWED):
            if outcome in printed:  # A timer of the program's may be printing too.
                self.watchdog = outcome

    def _silence(self) -> Problem:
        return Problem(f"{self.name} has stopped answering: reset the board{self.suspicion}")

    def _send(self, code: str) -> None:
        self.port.timeout = _RESTART_SECONDS  # Here mpremote takes a short read for a refusal.
        try:
            self._transport.exec_raw_no_follow(code)
        except TransportError as fault:
            raise Problem(f"{self.name} did not take our program: {fault}") from None
        finally:
            self.port.timeout = _POLL_SECONDS

    def run(self, code: str) -> str:
        """Run code to its end, and return what it printed."""
        self._send(code)
        try:
            printed, traceback = self._transport.follow(_RUN_SECONDS)
        except TransportError:
            raise self._silence() from None
        if traceback.strip():
            raise RemoteError(traceback.decode(errors="replace").strip().splitlines()[-1])
        return printed.decode(errors="replace").strip()

    def start(self, code: str, greeting: bytes) -> None:
        """Run code, and leave the line to it once it has greeted us."""
        self._send(code)
        if not self._await(greeting, _RESTART_SECONDS):
            raise self._silence()

    def restart(self) -> bool:
        """Whatever state we left it in, boot it as usual. Returns whether it said that it would."""
        try:
            self.port.reset_input_buffer()
            self.port.write(_CTRL_C)
            # A running program ends with ^D and a prompt; an idle REPL says nothing.
            self._await(_CTRL_D + b">", 1)
            self.port.write(_CTRL_B)
            self._await(b">>> ", _RESTART_SECONDS)
            self.port.write(_CTRL_D)
            return self._await(b"soft reboot", _RESTART_SECONDS)
        except Exception:  # With the port gone, pyserial lets termios.error through as well.
            return False

    def _await(self, words: bytes, seconds: int) -> bool:
        heard = self._transport.read_until(1, words, seconds, timeout_overall=_RESTART_SECONDS)
        return heard.endswith(words)

    def close(self) -> None:
        try:
            self._transport.close()
        except OSError:  # It lowers the modem lines first, which a port that is gone refuses.
            self.port.close()
