"""For a sweep: tells the host of each write to the card or the flash, and of each row logged."""

import io

from . import clock, firmware, plan, power
from .hardware import card, elapsed_us, halt, image
from .supplies import as_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_SECTOR = 512
_TEXT_CONTROLS = (9, 10, 13)
_carried = plan.carried


def _end_round() -> None:
    _carried["quiet_at_us"] = None
    _carried["round_stored"] = False
    _carried["rounds"] -= 1
    if not _carried["rounds"]:
        halt("cut")


_quiet = clock.Alarm(_end_round)


def stored(medium: str, offset: int, data: "Any") -> None:
    clock_us = _carried["clock_us"] + int(card.now_us)
    plan.note("stored", elapsed_us(), clock_us, medium, offset, bytes(data).hex())
    _carried["round_stored"] = _carried["has_logged"]
    if plan.round_pause_us is not None and _carried["has_logged"]:
        _carried["quiet_at_us"] = elapsed_us() + plan.round_pause_us
        _quiet.set(card.now_us + plan.round_pause_us)


def _stored_on_card(sector: int, buf: "Any") -> None:
    for at in range(0, len(buf), _SECTOR):
        stored("card", sector * _SECTOR + at, buf[at : at + _SECTOR])


class _Rows:
    """Reports the writes to one file, and where its rows end."""

    def __init__(self, path: str, binary: bool, is_empty: bool) -> None:
        self.path = path
        self._binary = binary
        self._in_header = is_empty  # A first line with no digit in it is not a row.

    def _ends(self, data: bytes, start: int) -> "list[int]":
        """A row is a line, or one write of binary data."""
        if self._binary and any(byte < 32 and byte not in _TEXT_CONTROLS for byte in data):
            return [start + len(data)]
        lines = data.split(b"\n")
        if self._in_header and any(chr(byte).isdigit() for byte in lines[0]):
            self._in_header = False
        ends = []
        for line in lines[:-1]:
            start += len(line) + 1
            if not self._in_header:
                ends.append(start)
            self._in_header = False
        return ends

    def before_write(self) -> None:
        if self.path == plan.round_file and _carried["round_stored"]:
            _end_round()

    def wrote(self, data: bytes, end: int) -> None:
        _carried["has_logged"] = True
        plan.note("wrote", self.path, elapsed_us(), end - len(data), data.hex())
        if ends := self._ends(data, end - len(data)):
            plan.note("rows", self.path, ends)


class _File(io.IOBase):
    def __init__(self, file: "Any", path: str, binary: bool) -> None:
        self._file = file
        self._rows = _Rows(path, binary, not file.tell())

    def write(self, data: "Any", *part: int) -> int:
        self._rows.before_write()
        count = self._file.write(data, *part)
        raw = as_bytes(data)
        if part:
            first = part[0] if len(part) == 2 else 0
            raw = raw[first : first + part[-1]]
        self._rows.wrote(raw, self._file.tell())
        return count

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._file, name)

    def __iter__(self) -> "Any":
        return self._file

    def __next__(self) -> "Any":
        return next(self._file)

    def __enter__(self) -> "_File":
        return self

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        self._file.__exit__(kind, fault, traceback)


def _whole(fs: "Any", path: str) -> str:
    return path if path.startswith("/") else fs.getcwd().rstrip("/") + "/" + path


def _watched(kind: "Any") -> "Any":
    class Watched(kind):
        def open(self, path: "Any", mode: str = "r", *more: "Any", **options: "Any") -> "Any":
            file = super().open(path, mode, *more, **options)
            if not isinstance(path, str):
                return file
            if "w" in mode:
                plan.note("emptied", _whole(self, path))
            elif "r" in mode or "+" in mode:
                plan.note("read", _whole(self, path))
            if "r" in mode and "+" not in mode:
                return file
            return _File(file, _whole(self, path), "b" in mode)

        def remove(self, path: "Any") -> None:
            if isinstance(path, str):
                plan.note("removed", _whole(self, path))
            super().remove(path)

        def rename(self, old: "Any", new: "Any") -> None:
            if isinstance(old, str) and isinstance(new, str):
                plan.note("renamed", _whole(self, old), _whole(self, new))
            super().rename(old, new)

    return Watched


def _watch_files() -> None:
    import lean_mpy

    lean_mpy.LeanVfs = _watched(lean_mpy.LeanVfs)
    firmware.replace_fat(_watched(firmware.vfs.VfsFat))


def _watch_rings() -> None:
    from lean_mpy import ring
    from lean_mpy.ring.files import Files

    rotate = Files.rotate
    folders: dict[object, str] = {}

    def name_of(files: Files, later: int = 0) -> str:
        files.folder.scan()
        return "%s/%010d.log" % (folders.get(files, ""), int(files.folder.highest.decode()) + later)

    def rotate_watched(files: Files) -> None:
        """The oldest file's rows are given up on purpose, as if it had been put away."""
        files.folder.scan()
        oldest = "%s/%s.log" % (folders.get(files, ""), files.folder.lowest.decode())
        plan.note("renamed", oldest, name_of(files, 1))
        rotate(files)

    class RingLog(ring.RingLog):
        def __init__(self, bdev: "Any", path: str, *more: "Any", **options: "Any") -> None:
            super().__init__(bdev, path, *more, **options)
            folders[self._files] = "/" + path.strip("/")
            self._watched = self._files.current.number
            self._rows = _Rows(name_of(self._files), True, False)

        def write(self, data: "Any") -> int:
            self._rows.before_write()
            raw = as_bytes(data)
            count = super().write(data if type(data) in (str, bytes) else bytearray(raw))
            if self._files.current.number != self._watched:
                self._watched = self._files.current.number
                self._rows = _Rows(name_of(self._files), True, False)
            self._begin()
            self._rows.wrote(raw, self._files.current.size)
            return count

    Files.rotate = rotate_watched  # type: ignore
    ring.RingLog = RingLog


def start() -> None:
    image.on_write = _stored_on_card
    power.own_alarms.append(_quiet)
    if _carried["quiet_at_us"] is not None:
        _quiet.set(_carried["quiet_at_us"] - plan.booted_at_us)
    _watch_files()
    _watch_rings()
