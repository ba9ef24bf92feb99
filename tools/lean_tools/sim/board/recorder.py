"""For a sweep: tells the host of each write to the card or the flash, and of each row logged."""

import io

from . import clock, plan, power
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


class _File(io.IOBase):
    def __init__(self, file: "Any", path: str, binary: bool) -> None:
        self._file = file
        self._path = path
        self._binary = binary
        self._in_header = not file.tell()  # A first line with no digit in it is not a row.

    def _row_ends(self, data: bytes, start: int) -> "list[int]":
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

    def write(self, data: "Any", *part: int) -> int:
        if self._path == plan.round_file and _carried["round_stored"]:
            _end_round()
        count = self._file.write(data, *part)
        raw = as_bytes(data)
        if part:
            first = part[0] if len(part) == 2 else 0
            raw = raw[first : first + part[-1]]
        _carried["has_logged"] = True
        plan.note("wrote", self._path, elapsed_us())
        ends = self._row_ends(raw, self._file.tell() - len(raw))
        if ends:
            plan.note("rows", self._path, ends)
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


def _watch_files() -> None:
    import lean_mpy

    def whole(fs: "Any", path: str) -> str:
        return path if path.startswith("/") else fs.getcwd().rstrip("/") + "/" + path

    class LeanVfs(lean_mpy.LeanVfs):
        def open(self, path: "Any", mode: str = "r", *more: "Any", **options: "Any") -> "Any":
            file = super().open(path, mode, *more, **options)
            if not isinstance(path, str):
                return file
            if "w" in mode:
                plan.note("emptied", whole(self, path))
            elif "r" in mode or "+" in mode:
                plan.note("read", whole(self, path))
            if "r" in mode and "+" not in mode:
                return file
            return _File(file, whole(self, path), "b" in mode)

        def remove(self, path: "Any") -> None:
            if isinstance(path, str):
                plan.note("removed", whole(self, path))
            super().remove(path)

        def rename(self, old: "Any", new: "Any") -> None:
            if isinstance(old, str) and isinstance(new, str):
                plan.note("renamed", whole(self, old), whole(self, new))
            super().rename(old, new)

    lean_mpy.LeanVfs = LeanVfs


def start() -> None:
    image.on_write = _stored_on_card
    power.own_alarms.append(_quiet)
    if _carried["quiet_at_us"] is not None:
        _quiet.set(_carried["quiet_at_us"] - plan.booted_at_us)
    _watch_files()
