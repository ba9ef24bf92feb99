"""Joining the USB bus beside the serial port, and taking turns with the program."""

import struct
import sys

from ..runtime import board_ticks_ms, const
from .scsi import Scsi
from .transport import IN, PACKET, Stuck, Transport
from .waiting import ms_since, will_pass

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_EBUSY = const(16)
_ENODEV = const(19)
_MOST_FILES = const(3000)  # A FAT directory has room for this many of the longest names.
_ESP32_TIMER = const(3)

_WORK_MS = const(3)  # Then the program gets a turn. The next step may be long, and collect too.
_TURN_MS = const(1)
_WAIT_MS = const(3)  # For the program to finish with the card.
_OUR_FRAMES = const(9)
_CTRL_C_MS = const(12_000)  # Longer than `leanfs` waits between two, shorter than computers wait.
_FORGOTTEN_MS = const(500)  # A full queue of callbacks drops the timer's.

_SETUP_STAGE = const(1)
_CONFIGURATION = const("<HB")  # Its length and its count of interfaces, from the third byte on.
_INTERFACE = const(b"\x09\x04%c\x00\x02\x08\x06\x50\x00")  # Mass storage, SCSI, bulk-only.
_ENDPOINT = const("<BBBBHB")
_ENDPOINT_KIND = const(5)
_BULK = const(2)


def _require_stack(frames: int) -> None:
    if frames:
        _require_stack(frames - 1)


def _refuse_fat(folder: str) -> None:
    """FAT cannot tell us that we have interrupted it. Firmware before 1.25 lists no mounts."""
    import vfs

    try:
        mounts: Any = vfs.mount()  # type: ignore
    except TypeError:
        return
    for fs, point in mounts:
        if (
            point != "/"
            and (folder + "/").startswith(point + "/")
            and type(fs).__name__ == "VfsFat"
        ):
            raise ValueError("FAT cannot be shared safely while the board writes to it")


class UsbDrive:
    def __init__(self, folder: str, *, max_files: int = 1000, timer: "int | None" = None) -> None:
        """docs/usb-drive.md describes the options."""
        import machine
        from micropython import schedule

        if not hasattr(machine, "USBDevice"):
            needs = "an RP2 with MicroPython 1.23, or an ESP32-S2 or S3 with 1.25"
            raise OSError(_ENODEV, "a USB drive needs %s: use `leanfs get board:`" % needs)
        if not folder.startswith("/") or not 0 < max_files <= _MOST_FILES:
            raise ValueError("give a folder such as '/sd', and max_files from 1 to 3000")
        _refuse_fat(folder)
        self._usb: Any = machine.USBDevice()  # type: ignore
        if self._usb.active():
            raise OSError(_EBUSY, "the board already is another USB device, or drive: close that")
        if timer is None:
            timer = _ESP32_TIMER if sys.platform == "esp32" else -1
        self._timer = machine.Timer(timer)
        self._schedule = schedule
        self._scsi = Scsi(folder, max_files)
        self._transport: Transport | None = None
        self._is_stale = False
        self._asked_at: int | None = None  # For a turn that has not come yet.
        self._interrupted_at: int | None = None
        self._worked_ms = 0
        self._turn = self._take_turn  # Made once: a callback may find the heap locked.
        self._join_bus()

    def _join_bus(self) -> None:
        usb = self._usb
        usb.builtin_driver = serial = usb.BUILTIN_DEFAULT
        self._endpoint = serial.ep_max
        descriptors = bytearray(serial.desc_cfg) + _INTERFACE % serial.itf_max
        for address in (self._endpoint, self._endpoint | IN):
            descriptors += struct.pack(_ENDPOINT, 7, _ENDPOINT_KIND, address, _BULK, PACKET, 0)
        struct.pack_into(_CONFIGURATION, descriptors, 2, len(descriptors), serial.itf_max + 1)
        usb.config(
            serial.desc_dev,
            descriptors,
            {},
            open_itf_cb=self._on_open,
            reset_cb=self._on_bus_reset,
            control_xfer_cb=self._on_request,
            xfer_cb=self._on_transfer,
        )
        usb.active(True)

    def close(self) -> None:
        """Take the drive away. The serial port goes and comes back."""
        self._transport = None
        self._timer.deinit()
        self._usb.active(False)
        self._usb.config(self._usb.BUILTIN_DEFAULT.desc_dev, self._usb.BUILTIN_DEFAULT.desc_cfg, {})
        self._scsi.drop_picture()

    def _on_open(self, descriptor: object) -> None:
        self._transport = Transport(self._usb, self._endpoint, self._scsi)
        self._is_stale = True
        self._ask_for_turn()

    def _on_bus_reset(self) -> None:
        self._transport = None

    def _on_request(self, stage: int, setup: bytes) -> "bool | bytes":
        if stage != _SETUP_STAGE or not self._transport:
            return stage != _SETUP_STAGE
        answer = self._transport.on_request(setup)
        self._ask_for_turn()
        return answer

    def _on_transfer(self, endpoint: int, result: int, count: int) -> None:
        if self._transport:
            self._transport.on_transfer(endpoint, count)
            self._ask_for_turn()

    def _ask_for_turn(self) -> None:
        """Not at once: a USB callback can itself be interrupted, by one that logs."""
        asked_at = self._asked_at
        if asked_at is None or ms_since(asked_at) > _FORGOTTEN_MS:
            self._asked_at = board_ticks_ms()
            try:
                self._schedule(self._turn, None)
            except RuntimeError:
                self._rest(_TURN_MS)

    def _rest(self, ms: int) -> None:
        """The timer rings only once, so that we never crowd the program's callbacks out."""
        self._asked_at, self._worked_ms = board_ticks_ms(), 0
        self._timer.init(mode=self._timer.ONE_SHOT, period=ms, callback=self._turn)

    def _take_turn(self, timer: object) -> None:
        self._asked_at = None
        start = board_ticks_ms()
        must_wait = True
        try:
            must_wait = self._step()
        except KeyboardInterrupt:  # It cannot be passed on, so let the next one reach the program.
            self._interrupted_at = board_ticks_ms()
            raise
        except Stuck:
            self._transport = None
            self._usb.active(False)
            self._usb.active(True)
        except (OSError, RuntimeError, MemoryError) as fault:
            if isinstance(fault, OSError) and not will_pass(fault):
                raise
        finally:
            self._worked_ms += ms_since(start)
            if must_wait or self._worked_ms >= _WORK_MS:
                self._rest(_WAIT_MS if must_wait else _TURN_MS)
            elif must_wait is not None:
                self._ask_for_turn()

    def _step(self) -> "bool | None":
        """Returns whether the next step must wait, or None if only the computer can bring one."""
        if not self._transport:
            return None
        if self._interrupted_at is not None and ms_since(self._interrupted_at) < _CTRL_C_MS:
            return True
        self._interrupted_at = None
        if self._is_stale:
            self._scsi.drop_picture()
            self._is_stale = False
        self._transport.advance()
        if not self._scsi.taking:
            return None
        _require_stack(_OUR_FRAMES)  # A generator that overflows it cannot go on.
        return self._scsi.work()
