"""A board to plug `leanfs` into: the unix port's real REPL on a pty, with an image for a card.

A thread plays the USB cable, and what firmware does besides: it turns Ctrl-C into an interrupt
while main.py runs, and boots again after a reset.
"""

import fcntl
import os
import pty
import select
import signal
import subprocess
import termios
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
MAIN = """
import os
try:
    open("running", "w").close()
    exec(open("main.py").read())  # Its globals are the REPL's, as on firmware.
finally:
    os.remove("running")
"""
# The flash becomes the root, and `sys` answers as a board's. Its UART notes each baud rate.
FIRMWARE = """
import os, sys as real, vfs
class Flash:
    posix = vfs.VfsPosix(%(flash)r)
    def __getattr__(self, name):
        return getattr(self.posix, name)
    def rename(self, old, new):  # With a root, its own mixes the two paths up.
        vfs.VfsPosix().rename(%(flash)r + "/" + old, %(flash)r + "/" + new)
vfs.umount("/")
vfs.mount(Flash(), "/")
real.path[:] = ["", "/lib"]
class Sys:
    path, platform = %(path)r, %(platform)r
    class implementation:
        name, _mpy, _machine, version = "micropython", %(mpy)r, %(machine)r, %(version)r
    def __getattr__(self, name):
        return getattr(real, name)
class machine:
    mem32 = {}
    def UART(number, baud):
        with open("/baud", "a") as file:
            file.write("%%d " %% baud)
        raise OSError(-259, "ESP_ERR_INVALID_STATE")
class board_os:
    def uname(self):
        return self
    def __getattr__(self, name):
        return %(machine)r if name == "machine" else getattr(real_os, name)
if Sys.platform == "rp2":
    machine.USBDevice = object
real_os = os
real.modules.update(sys=Sys(), machine=machine, os=board_os())
"""
PICO = "Raspberry Pi Pico with RP2040"
ESP32 = "Generic ESP32 module with ESP32"


class PtyBoard:
    """`to_board` and `to_host` may be replaced, to spoil the bytes on their way."""

    def __init__(self, flash, card, main=""):
        self.flash = Path(flash).resolve()
        self.flash.mkdir()
        (self.flash / "sd_pins.py").write_text(SD_PINS % str(Path(card).resolve()))
        (self.flash / "main.py").write_text(main)
        self.boot = ""
        self.to_board = self.to_host = lambda data: data
        self.sent = self.received = self.boots = 0
        self.console = b""
        self.port = str(self.flash.with_suffix(".port"))
        self.name = "board:" + self.port
        self.leaves_the_bus = False  # At each reset, as a board that is also a USB drive does.
        self._plug_in()
        self._powered, self._raw = True, False
        self._thread = threading.Thread(target=self._run)

    def _plug_in(self):
        self._ours, self._theirs = pty.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        os.symlink(os.ttyname(self._theirs), self.port)
        self._plugged = True

    def pose_as(self, machine, version=(1, 25, 0, ""), path=("", "/lib"), mpy=6):
        """Before it is started. A card must then lie in the flash, and a library in its /lib."""
        platform = "rp2" if "RP2" in machine else "esp32"
        facts = dict(machine=machine, platform=platform, version=version, path=path, mpy=mpy)
        self.boot = FIRMWARE % (facts | {"flash": str(self.flash)})
        return self

    @property
    def host_baud(self):
        speed = termios.tcgetattr(self._theirs)[5]
        return {termios.B115200: 115200, termios.B921600: 921600}.get(speed)

    @property
    def unread(self):
        """How many bytes wait for MicroPython to take them."""
        return int.from_bytes(
            fcntl.ioctl(self._process.stdin, termios.FIONREAD, bytes(4)), "little"
        )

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
            os.remove(self.port)
            os.close(self._ours)
            os.close(self._theirs)

    def wait_for(self, condition, seconds=30):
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
            program = self.boot + ("\npass" if self._raw else MAIN)  # A raw REPL skips main.py.
            with subprocess.Popen(
                [*interpreter.command(), "-X", "heapsize=4M", "-i", "-c", program],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
                cwd=self.flash,
                env=os.environ | {"MICROPYPATH": os.pathsep.join(map(str, path))},
            ) as process:
                self._process = process
                if self._raw:
                    process.stdin.write(b"\x01")
                else:
                    self.boots += 1
                try:
                    self._relay(process)
                finally:
                    process.kill()
            self._raw = self._raw and self._last_heard == b"\x04"  # Else it was a hard reset.
            if self.leaves_the_bus and self._plugged:
                self.unplug()
                time.sleep(0.5)
                self._plug_in()
            else:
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
                self._last_heard = data[-1:]
                if b"\x01" in data or b"\x02" in data:
                    self._raw = data.rfind(b"\x01") > data.rfind(b"\x02")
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
