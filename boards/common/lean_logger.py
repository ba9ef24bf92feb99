"""A logger that rotates files by day, deletes the oldest when space runs low, and waits for a
card that was pulled. Every board's main.py runs it."""

import os
import time

from lean_mpy import LeanVfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_HIDDEN = 1 << 12
_NEWEST = "/.newest-log"  # Its name, so that a wake need not list them all.
_ENOENT = 2
_EIO = 5
_ENOSPC = 28
_TICKS_MASK = 0x3FFFFFFF
_TAKE_BACK_TRIES = 3
_NAME_LENGTH = 21


def timestamp() -> str:
    return "%04d-%02d-%02d %02d:%02d:%02d" % time.localtime()[:6]


class Beat:
    """A steady period of up to 12 days. The time that work takes does not add to it."""

    def __init__(self, period_s: float) -> None:
        self._period_us = round(period_s * 1_000_000)
        self._late_us = 0  # Since the beat that was last waited for. Before it, negative.
        self._read_at = time.ticks_ms()

    def ms_to_next(self) -> int:
        """How long to sleep. Beats that have gone by are skipped, not made up for."""
        if self._period_us <= 0:
            return 0
        before, self._read_at = self._read_at, time.ticks_ms()
        self._late_us += ((self._read_at - before) & _TICKS_MASK) * 1000  # type: ignore
        self._late_us -= (max(self._late_us, 0) // self._period_us + 1) * self._period_us
        return -self._late_us // 1000


class Logger:
    """Writes rows to `<mount>/logs/NNNNNN-YYYY-MM-DD.csv`.

    The serial number orders the files, since a board's clock may restart at every boot.
    """

    def __init__(
        self,
        open_card: "Callable[[], Any]",
        header: str,
        *,
        mount: str = "/sd",
        keep_free: float = 0.05,
        backlog: int = 200,
    ) -> None:
        self.open_card = open_card
        self.header = header
        self.mount = mount
        self.folder = mount + "/logs"
        self.keep_free = keep_free
        self.backlog = backlog
        self.waiting: list[str] = []  # Rows that are not on the card yet.
        self.dropped = 0
        self.mounted = False
        self.file: Any = None
        self.name = ""
        self._noted: str | None = None  # The name that the card's note gives, if it has one.
        # The file, offset and text of a write that failed, of which any part may be on the card.
        self._doubtful: tuple[str, int, str] | None = None
        self._take_back_tries = 0

    def log(self, row: str) -> bool:
        """Returns whether the row is on the card. If not, it waits in memory for the next call."""
        if len(self.waiting) >= self.backlog:
            self.waiting.pop(0)
            self.dropped += 1
        self.waiting.append(row + "\n")
        try:
            self._write_waiting()
            return True
        except OSError as fault:
            print("logger: %s; %d rows wait, %d dropped" % (fault, len(self.waiting), self.dropped))
            self.close()
            return False

    def run(self, sample: "Callable[[], str]", period_s: float = 1) -> None:
        """Log the time and a sample once a period, for ever."""
        beat = Beat(period_s)
        try:
            while True:
                self.log(timestamp() + "," + sample())
                time.sleep_ms(beat.ms_to_next())
        finally:
            self.close()

    def close(self) -> None:
        """Unmount the card, as before a deep sleep. The next `log` mounts it again."""
        is_well, self.file = self.file and not self.waiting, None
        if self.mounted:
            self.mounted = False
            try:
                try:
                    if is_well:
                        self._leave_note()
                finally:
                    os.umount(self.mount)
            except OSError as fault:
                print("logger: left without unmounting:", fault)

    def _write_waiting(self) -> None:
        if not self.mounted:
            self._fs = LeanVfs(self.open_card())
            os.mount(self._fs, self.mount)
            self.mounted = True
        if self._doubtful:
            self._take_back(*self._doubtful)
        day = "%04d-%02d-%02d.csv" % time.localtime()[:3]
        if not self.file or not self.name.endswith(day):
            self._open(day)
        self._make_room(day)
        start = self.file.tell()
        text = ("" if start else self.header + "\n") + "".join(self.waiting)
        self._doubtful, self._take_back_tries = (self.name, start, text), _TAKE_BACK_TRIES
        self.file.write(text)
        self.file.flush()
        self.waiting, self._doubtful = [], None

    def _take_back(self, name: str, start: int, text: str) -> None:
        """Remove what a failed write left on the card, since its rows are written again."""
        try:
            with open(self.folder + "/" + name, "r+b") as file:
                file.seek(start)
                sent = text.encode()
                arrived = file.read(len(sent) + 1)
                if arrived and sent.startswith(arrived):  # Anything else is not ours to remove.
                    file.truncate(start)
        except OSError as fault:
            if fault.errno != _ENOENT:
                self._take_back_tries -= 1
                if self._take_back_tries:
                    raise
                print("logger: rows at the end of %s may appear twice: %s" % (name, fault))
        self._doubtful = None

    def _ends(self, after: str = "") -> "tuple[str, str]":
        """The oldest and the newest log. Other files in the folder are not ours to delete."""
        oldest = newest = ""
        for entry in os.ilistdir(self.folder):
            name = entry[0]
            if (
                len(name) == _NAME_LENGTH
                and name[:6].isdigit()
                and name.endswith(".csv")
                and name > after
            ):
                oldest = min(oldest or name, name)
                newest = max(newest, name)
        return oldest, newest

    def _open(self, day: str, anew: bool = False) -> None:
        if self.file:
            self.file.close()
            self.file = None
        self._noted = self._first_line(self.mount + _NEWEST)
        self.name = self._noted or ""
        if anew or not self._can_go_on(day):
            try:
                self.name = self._ends()[1]
            except OSError as fault:
                if fault.errno != _ENOENT:
                    raise
                os.mkdir(self.folder)
                self.name = ""
            if anew or not self._can_go_on(day):
                self.name = "%06d-%s" % (int(self.name[:6] or 0) + 1, day)
            if self._noted is not None:  # Before the new log, so that it never names an older one.
                self._leave_note()
        try:
            self.file = open(self.folder + "/" + self.name, "a")
        except OSError as fault:
            if fault.errno == _ENOSPC:
                self._remove_oldest()  # The next call will have room.
            raise

    def _can_go_on(self, day: str) -> bool:
        """Whether the log called `name` is there, is today's, and has our columns."""
        if not self.name.endswith(day) or self._is_damaged(self.name):
            return False
        first = self._first_line(self.folder + "/" + self.name)
        return first == "" or first == self.header.split("\n")[0] + "\n"

    def _first_line(self, path: str) -> "str | None":
        """None if it is missing or cannot be read."""
        try:
            with open(path) as file:
                return file.readline(len(self.header) + _NAME_LENGTH)
        except UnicodeError:
            return None
        except OSError as fault:
            if fault.errno not in (_ENOENT, _EIO):
                raise
            return None

    def _leave_note(self) -> None:
        if self._noted != self.name:
            with open(self.mount + _NEWEST, "w") as file:
                file.write(self.name)
            if self._noted is None:
                self._fs.chflags(_NEWEST, _HIDDEN)
            self._noted = self.name

    def _is_damaged(self, name: str) -> bool:
        try:
            os.stat(self.folder + "/" + name)
            return False
        except OSError as fault:
            if fault.errno == _ENOENT:
                return False
            if fault.errno != _EIO:
                raise
            print("logger: passing over %s: %s" % (name, fault))
            return True

    def _remove_oldest(self) -> bool:
        """Returns whether there was one to remove."""
        oldest = self._ends()[0]
        while oldest not in ("", self.name):
            if not self._is_damaged(oldest):
                os.remove(self.folder + "/" + oldest)
                return True
            oldest = self._ends(oldest)[0]
        return False

    def _make_room(self, day: str) -> None:
        while True:
            block_size, _, total, free = os.statvfs(self.mount)[:4]
            # One day's file may not take the whole card, or there would be no older one to delete.
            if self.file.tell() // block_size > total // 4:
                self._open(day, True)
            if free > total * self.keep_free or not self._remove_oldest():
                return
