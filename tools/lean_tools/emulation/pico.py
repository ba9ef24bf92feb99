"""Real RP2040 firmware in an emulator, with a simulated card, reachable by mpremote."""

import os
import re
import select
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..problems import Problem

_BOOT_SECONDS = 120
_FLASH_BLOCKS = 352


def find_firmware() -> Path:
    firmware = Path(os.environ.get("LEAN_PICO_UF2", ""))
    if not firmware.is_file():
        raise Problem("set LEAN_PICO_UF2 to the path of a MicroPython UF2 file for RPI_PICO")
    return firmware


def flash_image(folder: Path) -> bytes:
    from littlefs import LittleFS

    flash = LittleFS(
        block_size=4096, block_count=_FLASH_BLOCKS, prog_size=256, disk_version=0x20000
    )
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        if path.is_dir():
            flash.mkdir(name)
        else:
            with flash.open(name, "wb") as file:
                file.write(path.read_bytes())
    return bytes(flash.context.buffer)


def _await_prompt(port: int, deadline: float) -> None:
    """mpremote gives up on a board that is still booting."""
    with socket.create_connection(("127.0.0.1", port)) as console:
        heard = b""
        while b">>>" not in heard:
            if time.monotonic() > deadline:
                raise Problem(f"the firmware did not boot: {heard!r}")
            console.sendall(b"\x03\r")
            if select.select([console], [], [], 1)[0]:
                heard += console.recv(4096)
    time.sleep(0.5)  # It serves one client at a time.


@contextmanager
def emulated_pico(card: Path, files: Path | None = None) -> Iterator[str]:
    """Yield the port, which is on the loopback interface.

    `card` is an existing image. The folder `files` is put in flash, which saves minutes of copying.
    """
    command = [sys.executable, "-m", "rp2040py", "--log-level", "info", "micropython"]
    command += ["--board-spec", "lean_tools.emulation.pico_board:BOARD"]
    command += ["--image", str(find_firmware()), "--tcp-port", "0"]
    with tempfile.NamedTemporaryFile() as log, tempfile.NamedTemporaryFile(suffix=".img") as flash:
        if files:
            Path(flash.name).write_bytes(flash_image(files))
            command += ["--littlefs", flash.name]
        emulator = subprocess.Popen(
            command,
            env=os.environ | {"LEAN_PICO_CARD": str(card)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            deadline = time.monotonic() + _BOOT_SECONDS
            while not (port := re.search(r"127\.0\.0\.1:\d+", Path(log.name).read_text())):
                if emulator.poll() is not None or time.monotonic() > deadline:
                    raise Problem("the emulator did not start: " + Path(log.name).read_text())
                time.sleep(0.1)
            _await_prompt(int(port.group().split(":")[1]), deadline)
            yield "socket://" + port.group()
        finally:
            emulator.kill()
            emulator.wait()
