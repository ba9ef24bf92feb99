"""How a simulated card behaves, and misbehaves."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CHOICES = {
    "miso": (None, "low", "high", "random", "low until CMD0"),
    "ruin_page": (None, "zeros", "ones", "garbage", "unreadable"),
    "past_real_size": ("wrap", "drop"),
}


class PowerCut(BaseException):
    """Raised on the bus from the cut on. `except Exception` in a logger does not catch it."""


class _Settings:
    def __init__(self, **settings: "Any") -> None:
        for name, value in settings.items():
            if not hasattr(self, name):
                raise TypeError("no such setting: " + name)
            setattr(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        if name in _CHOICES and value not in _CHOICES[name]:
            raise ValueError("%s must be one of %r" % (name, _CHOICES[name]))
        object.__setattr__(self, name, value)


class Timing(_Settings):
    """Microseconds, on top of the time on the wire. The defaults follow published timings."""

    call_us = 20  # The host's overhead for each call on the bus.
    start_us = 20_000  # From the first ACMD41 until ready.
    cmd55_us = 0  # Busy after CMD55, as some SanDisk cards are.
    read_us = 300  # From a read command to its first data.
    write_us = 2000  # Busy at the end of a write command; 7000 on a slow card.
    sector_us = 0  # Busy after each sector of a stream.
    stall_every = 0  # One sector in this many stalls for 40 to 250 ms; one stall in 50, for 2 s.


class Faults(_Settings):
    """Any of these may be changed while the card is in use."""

    refuse_cmd59 = 0  # How many times.
    checks_every_crc = False  # Of commands, as some cards do even with CRC off.
    ignore_cmd0 = 0  # How many times.
    miso: "str | None" = None  # "low", "high", "random", or "low until CMD0".
    cs_aborts = False  # Raising CS loses a transfer under way.
    junk_after_cmd12 = b""  # Sent before the response.
    late_busy = False  # Busy starts a byte after the stop token.
    cmd18_fails_at_end = False
    cmd25_fails_at_end = False
    refuse_cmd25 = False
    locked = False  # With a password: the card starts, and then moves no data.
    read_only = False  # Writes are rejected, and CMD13 says why.
    write_protected = False  # As read_only, and the CSD says so too.
    rx_overruns = 0  # How many long reads fail in the host with a bare EIO, as an RP2's can.
    read_error_at: "int | None" = None  # This sector gives an error token.
    garble_read_at: "int | None" = None  # This sector is read wrong once, under a right CRC.
    garble_read_after: "int | None" = None  # Sectors read right until that happens to one.
    write_response: "int | None" = None  # Such as 0x0B, 0x0D or 0xFF; nothing is stored.
    write_status = 0  # Stores nothing, and shows only in the second byte of CMD13.
    drop_writes = False  # Stores nothing, and reports success.
    real_size: "int | None" = None  # The bytes that a counterfeit card really holds.
    past_real_size = "wrap"  # Or "drop": writes there vanish, and reads give zeros.
    max_baudrate: "int | None" = None  # Above it, bits of data flip.
    remove_after: "int | None" = None  # Bytes on the bus until the card is pulled out.
    cut_after: "int | None" = None  # Bytes on the bus until the power fails.
    cut_at_sector: "int | None" = None  # Sectors stored until the power fails, tearing the next.
    # A cut or removal that would tear a sector ruins the whole aligned page around it instead:
    ruin_page: "str | None" = None  # "zeros", "ones", "garbage" or "unreadable".
    page_size = 16384


class Noise:
    """The same pseudo-random numbers on every run and every interpreter."""

    def __init__(self, seed: int) -> None:
        self.state = seed

    def below(self, limit: int) -> int:
        self.state = (self.state * 1103515245 + 12345) & 0x7FFFFFFF
        return (self.state >> 8) % limit

    def flip_bit(self, data: bytearray, start: int, count: int) -> None:
        data[start + self.below(count)] ^= 1 << self.below(8)

    def garbage(self, count: int) -> bytes:
        return bytes(self.below(256) for _ in range(count))
