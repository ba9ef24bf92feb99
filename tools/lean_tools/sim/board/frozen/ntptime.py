"""`ntptime`, which agrees with the board's clock."""

from time import time  # noqa: F401

host = "pool.ntp.org"
timeout = 1


def settime() -> None:
    pass
