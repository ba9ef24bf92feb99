"""A scan that is much faster where big integers are cheap."""

from .runtime import const
from .scans_bytecode import add64, flip_bits, is_zero, skip_entries  # noqa: F401

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .protocols import Bytes


def skip_bits(buf: "Bytes", bit: int, end: int, value: int) -> int:
    bits = int.from_bytes(buf[bit >> 3 : (end + 7) >> 3], "little") >> (bit & 7)
    others = ~bits if value else bits
    return min(bit + (others & -others).bit_length() - 1, end) if others else end
