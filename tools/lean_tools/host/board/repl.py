"""Stopping a board's program, running ours through its raw REPL, and starting it again."""

import contextlib
import io
import os
import secrets
import time
from collections.abc import Iterator
from typing import Any, cast

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from serial import Serial

from ...problems import Problem, describe
from ...terminal import complain
from . import watchdog
from .ports import cannot_open, find_port, lasting_name

_POLL_SECONDS = 0.05
_WRITE_SECONDS = 60
_RUN_SECONDS = 60  # A board may have to compile the driver, and wait for a card.
_STOP_SECONDS = 10  # For a logger to unmount.
_ANSWER_SECONDS = 5
_APPEAR_SECONDS = 2  # For a port that is not there yet,
_RETURN_SECONDS = 10  # and for one that we saw go.
_RETURNS = 2  # After the reset, and again if boot.py starts the drive.
_INTERRUPTS = 3  # One may be lost in a board that is still booting, or be caught by its program.
_FILE_CHUNK = 1024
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


class _Patient:
    """A port as mpremote needs it, which takes a short read for a refusal.

    The port's own timeout is never changed: on Windows that sets the chip up anew, and an FTDI or
    a CP210x then garbles what is on its way.
    """

    def __init__(self, port: Serial) -> None:
        self._port = port

    def __getattr__(self, name: str) -> Any:
        return getattr(self._port, name)

    def read(self, count: int) -> bytes:
        deadline = time.monotonic() + _ANSWER_SECONDS
        data = b""
        while len(data) < count and time.monotonic() < deadline:
            data += self._port.read(count - len(data))
        return data


class Repl:
    def __init__(self, wanted: str, prefix: str = "board:") -> None:
        """The arguments are `find_port`'s."""
        self.platform = ""
        self.watchdog = ""  # What was done about it, if anything.
        self._needs_restart = False
        self._wanted, self._prefix = wanted, prefix
        self._connect(_APPEAR_SECONDS)
        self._wanted = lasting_name(self.name)

    def _open(self, name: str) -> None:
        try:
            self._transport = SerialTransport(name)
        except (TransportError, ValueError):
            raise cannot_open(name) from None
        self.port = cast(Serial, self._transport.serial)
        self.port.timeout, self.port.write_timeout = _POLL_SECONDS, _WRITE_SECONDS
        self._transport.serial = _Patient(self.port)  # type: ignore

    def _connect(self, seconds: float) -> None:
        """A board that is also a USB drive leaves the bus for a moment at each start and reset."""
        deadline = time.monotonic() + seconds
        while True:
            try:
                self.name = find_port(self._wanted, self._prefix)
                return self._open(self.name)
            except Problem:
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.2)

    @property
    def suspicion(self) -> str:
        """To end a message with: a watchdog that we did not find looks like a pulled cable."""
        return "" if self.watchdog else f"; {watchdog.ADVICE}"

    def take_over(self) -> None:
        """Stop the board's program and let go of its card."""
        self._stop(soft_reset=False)
        if self.platform not in _UNIX_PORT:
            # This stops timers and threads, and frees the heap. boot.py runs, but main.py does not.
            self._stop(soft_reset=True)

    def _stop(self, soft_reset: bool) -> None:
        for returns_left in reversed(range(_RETURNS + 1)):
            try:
                self._enter(soft_reset)
                return self._quieten()
            except OSError:
                if not returns_left:
                    raise
            self._close()
            try:
                self._connect(_RETURN_SECONDS)
            except Problem:
                raise ConnectionError("its port did not come back") from None
            soft_reset = False

    def _quieten(self) -> None:
        printed = self.run(watchdog.HOLD + "print(held)").split()
        for outcome in (watchdog.PAUSED, watchdog.SLOWED):
            if outcome in printed:  # A timer of the program's may be printing too.
                self.watchdog = outcome
        *warnings, self.platform = self.run(_UNMOUNT).splitlines()
        for warning in warnings:
            complain(f"{self.name} {warning}")

    def _enter(self, soft_reset: bool) -> None:
        self._needs_restart = True  # From the first Ctrl-C on, even if we are interrupted too.
        for _ in range(_INTERRUPTS):
            # mpremote prints all that it heard when it fails.
            with contextlib.suppress(TransportError), contextlib.redirect_stdout(io.StringIO()):
                self._transport.enter_raw_repl(soft_reset, timeout_overall=_STOP_SECONDS)
                return self._catch_up()
            soft_reset = False  # It may be boot.py that never ends.
        self._needs_restart = False
        raise Problem(f"MicroPython does not answer on {self.name}: reset the board, and try again")

    def _catch_up(self) -> None:
        """A board that was slow to stop answers each of our tries, so read to its last word."""
        word = secrets.token_hex(4).encode()
        self.port.write(b"print('%b')%b" % (word, _CTRL_D))
        if not self._await(word, _ANSWER_SECONDS):
            raise TransportError
        self._transport.follow(_ANSWER_SECONDS)

    def _silence(self) -> Problem:
        return Problem(f"{self.name} has stopped answering: reset the board{self.suspicion}")

    def _send(self, code: str) -> None:
        try:
            self._transport.exec_raw_no_follow(code)
        except TransportError as fault:
            raise Problem(f"{self.name} did not take our program: {fault}") from None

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

    def run_deployed(self, code: str) -> str:
        """Run code that imports what `leanfs deploy` installs."""
        try:
            return self.run(code)
        except RemoteError as fault:
            if str(fault).startswith("ImportError"):
                raise Problem(f"the board is not set up ({fault}): run `leanfs deploy`") from None
            raise

    def write_file(self, path: str, data: bytes) -> None:
        try:
            self._transport.fs_writefile(path, data, _FILE_CHUNK)
        except (TransportError, OSError) as fault:
            if isinstance(fault, OSError) and fault.strerror != path:  # The port's own error.
                raise
            number = getattr(fault, "errno", None)
            reason = os.strerror(number) if number else describe(fault).splitlines()[-1]
            raise RemoteError(f"cannot write {path}: {reason}") from None

    def start(self, code: str, greeting: bytes) -> None:
        """Run code, and leave the line to it once it has greeted us."""
        self._send(code)
        if not self._await(greeting, _ANSWER_SECONDS):
            raise self._silence()

    def hand_back(self, is_lost: bool = False) -> None:
        """Restart the board if we stopped it. If it `is_lost`, another error says enough."""
        try:
            if self._needs_restart and not self._restart() and not is_lost:
                complain("the board may not have restarted: reset it, so that it logs again")
        finally:
            self._close()

    def _restart(self) -> bool:
        """Whatever state we left it in, boot it as usual. Returns whether it said that it would."""
        try:
            self.port.reset_input_buffer()
            self.port.write(_CTRL_C)
            # A running program ends with ^D and a prompt; an idle REPL says nothing.
            self._await(_CTRL_D + b">", 1)
            self.port.write(_CTRL_B)
            self._await(b">>> ", _ANSWER_SECONDS)
            self.port.write(_CTRL_D)
        except Exception:  # With the port gone, pyserial lets termios.error through as well.
            return False
        try:
            return self._await(b"soft reboot", _ANSWER_SECONDS)
        except OSError:
            return True  # The reset took its USB device away, and those words with it.

    def _await(self, words: bytes, seconds: float) -> bool:
        heard, deadline = b"", time.monotonic() + seconds
        while not heard.endswith(words) and time.monotonic() < deadline:
            heard = heard[-len(words) :] + self.port.read(1)
        return heard.endswith(words)

    def _close(self) -> None:
        self._transport.serial = self.port
        try:
            self._transport.close()
        except OSError:  # It lowers the modem lines first, which a port that is gone refuses.
            self.port.close()


@contextlib.contextmanager
def stopped(port: str) -> Iterator[Repl]:
    """The board at `--port`, with its program stopped and its rows saved, until the block ends."""
    repl, is_lost = Repl(port, "--port "), False
    try:
        repl.take_over()
        yield repl
    except OSError as fault:
        is_lost = True
        raise Problem(f"lost the board ({describe(fault)}): check the cable") from None
    finally:
        repl.hand_back(is_lost)
