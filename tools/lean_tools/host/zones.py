"""LEAN's times are meant as UTC, but a board stores whatever its clock shows."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

_SECOND_NS = 10**9


@dataclass(frozen=True)
class BoardClock:
    zone: tzinfo | None = timezone.utc  # None is this computer's.

    @classmethod
    def named(cls, name: str) -> "BoardClock":
        """Raises ValueError if the name is not known."""
        if name.lower() in ("utc", "local"):
            return cls(None) if name.lower() == "local" else cls()
        if re.fullmatch(r"[+-]\d\d:?\d\d", name):
            return cls(datetime.strptime(name, "%z").tzinfo)
        try:
            return cls(ZoneInfo(name))
        except (KeyError, OSError) as fault:
            raise ValueError(name) from fault

    def true_ns(self, stored_ns: int) -> int:
        try:
            shown = datetime(1970, 1, 1) + timedelta(seconds=stored_ns // _SECOND_NS)
            seconds = int(shown.replace(tzinfo=self.zone).timestamp())
        except (OverflowError, OSError, ValueError):
            return stored_ns  # No calendar has such a date, so no zone has either.
        return seconds * _SECOND_NS + stored_ns % _SECOND_NS

    def stored_ns(self, true_ns: int) -> int:
        try:
            moment = datetime.fromtimestamp(true_ns // _SECOND_NS, timezone.utc)
            offset = moment.astimezone(self.zone).utcoffset() or timedelta()
        except (OverflowError, OSError, ValueError):
            return true_ns
        return true_ns + int(offset.total_seconds()) * _SECOND_NS


ON_UTC = BoardClock()
