"""A board to plug `leanfs` into: the unix port's real REPL on a pty, with an image for a card.

A thread plays the USB cable, and what firmware does besides: it turns Ctrl-C into an interrupt
while main.py runs, and boots again after a reset.
"""

import os
import pty
import select
import signal
import subprocess
import threading
import time
import tty
from pathlib import Path

import psutil

from lean_tools.deployment import sources
from lean_tools.emulation import interpreter

SD_PINS = """
from lean_ports.image import ImageDevice
def open_card():
    return ImageDevice(%r)
"""
LOGGER = """
from lean_logger import Logger
from sd_pins import open_card
def sample():
    print("sampled")
    return "1"
Logger(open_card, "time,one").run(sample, 0.05)
"""
BOOT = """
import os
try:
    open("running", "w").close()
    exec(open("main.py").read())  # Its globals are the REPL's, as on firmware.
finally:
    os.remove("running")
"""


class PtyBoard:
    """`to_board` and `to_host` may be replaced, to spoil the bytes on their way."""

    def __init__(self, flash, card, main=""):
        self.flash = Path(flash).resolve()
        self.flash.mkdir()
        (self.flash / "sd_pins.py").write_text(SD_PINS % str(Path(card).resolve()))
        (self.flash / "main.py").write_text(main)
        self.to_board = self.to_host = lambda data: data
        self.sent = self.received = self.boots = 0
        self.console = b""
        self._ours, self._theirs = pty.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)
        self.name = "board:" + self.port
        self._plugged = self._powered = True
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        self.wait_for(lambda: self.console)
        return self

    def __exit__(self, *_):
        self._powered = False
        self._thread.join()
        self.unplug()

    def unplug(self):
        """The board keeps its power, as on a battery. Call it from `to_board` or `to_host`."""
        if self._plugged:
            self._plugged = False
            os.close(self._ours)
            os.close(self._theirs)

    def wait_for(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, self.console[-500:]
            time.sleep(0.02)

    def wait_until_logging(self):
        """With LOGGER as main.py: until it has written another row."""
        self.console = b""
        self.wait_for(lambda: self.console.count(b"sampled") > 1)

    def _run(self):
        path = [".frozen", self.flash, sources.BOARDS / "common", sources.CORE.parent]
        path.append(sources.PORTS.parent)
        while self._powered:
            with subprocess.Popen(
                [*interpreter.command(), "-X", "heapsize=4M", "-i", "-c", BOOT],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
                cwd=self.flash,
                env=os.environ | {"MICROPYPATH": os.pathsep.join(map(str, path))},
            ) as process:
                self.boots += 1
                try:
                    self._relay(process)
                finally:
                    process.kill()
            self._tell_host(b"MPY: soft reboot\r\n")

    def _relay(self, process):
        while self._powered:
            ends = [process.stdout, self._ours] if self._plugged else [process.stdout]
            ready = select.select(ends, [], [], 0.05)[0]
            if process.stdout in ready:
                if not (data := process.stdout.read(65536)):
                    return
                self.console = self.console[-65536:] + data
                self._tell_host(data)
            elif ready:
                data = self.to_board(os.read(self._ours, 4096))
                self.sent += len(data)
                if b"\x03" in data and (self.flash / "running").exists():
                    # The unix port jumps out of its signal handler, which hangs it if that
                    # happens while it allocates. Firmware waits for a safe point, and so do we.
                    while psutil.Process(process.pid).status() == psutil.STATUS_RUNNING:
                        time.sleep(0.001)
                    process.send_signal(signal.SIGINT)
                    data = data.rpartition(b"\x03")[2]
                process.stdin.write(data)

    def _tell_host(self, data):
        data = self.to_host(data)
        self.received += len(data)
        # Like a real board, it gives up on output that nobody reads.
        while data and self._plugged and select.select([], [self._ours], [], 0.5)[1]:
            data = data[os.write(self._ours, data) :]
