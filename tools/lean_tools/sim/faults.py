"""How a simulated card behaves, and misbehaves."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class PowerCut(BaseException):
    """Raised on the bus from the cut on. `except Exception` in a logger does not catch it."""


class _Settings:
    def __init__(self, **settings: "Any") -> None:
        for name, value in settings.items():
            if not hasattr(self, name):
                raise TypeError("no such setting: " + name)
            setattr(self, name, value)


class Timing(_Settings):
    """Microseconds, on top of the time on the wire. The defaults follow published timings."""

    call_us = 20  # The host's overhead for each call on the bus.
    start_us = 20_000  # From the first ACMD41 until ready.
    read_us = 300  # From a read command to its first data.
    write_us = 2000  # Busy at the end of a write command; 7000 on a slow card.
    sector_us = 0  # Busy after each sector of a stream.
    stall_every = 0  # One sector in this many stalls for 40 to 250 ms; one stall in 50, for 2 s.


class Faults(_Settings):
    """Any of these may be changed while the card is in use."""

    refuse_cmd59 = 0  # How many times.
    ignore_cmd0 = 0  # How many times.
    miso: "str | None" = None  # "low", "high", "random", or "low until CMD0".
    cs_aborts = False  # Raising CS loses a transfer under way.
    junk_after_cmd12 = b""  # Sent before the response.
    late_busy = False  # Busy starts a byte after the stop token.
    cmd18_fails_at_end = False
    read_error_at: "int | None" = None  # This sector gives an error token.
    write_response: "int | None" = None  # Such as 0x0B, 0x0D or 0xFF; nothing is stored.
    write_status = 0  # Stores nothing, and shows only in the second byte of CMD13.
    drop_writes = False  # Stores nothing, and reports success.
    max_baudrate: "int | None" = None  # Above it, bits of data flip.
    remove_after: "int | None" = None  # Bytes on the bus until the card is pulled out.
    cut_after: "int | None" = None  # Bytes on the bus until the power fails.
    cut_at_sector: "int | None" = None  # Sectors stored until the power fails, tearing the next.


class Noise:
    """The same pseudo-random numbers on every run and every interpreter."""

    def __init__(self, seed: int) -> None:
        self.state = seed

    def below(self, limit: int) -> int:
        self.state = (self.state * 1103515245 + 12345) & 0x7FFFFFFF
        return (self.state >> 8) % limit

    def garbage(self, count: int) -> bytes:
        return bytes(self.below(256) for _ in range(count))
