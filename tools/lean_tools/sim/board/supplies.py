"""The values that a test supplies: a list to go round, or changes at given times."""

from . import clock, plan
from .hardware import elapsed_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def reading(name: str, supply: "dict[str, Any]", default: "Any") -> "Any":
    """`default` holds before the first change."""
    if "cycle" in supply:
        taken = plan.carried["readings"]
        taken[name] = taken.get(name, 0) + 1
        return supply["cycle"][(taken[name] - 1) % len(supply["cycle"])]
    now_us = elapsed_us()
    for at_us, value in supply["changes"]:
        if at_us > now_us:
            break
        default = value
    return default


def next_change_us(supply: "dict[str, Any]") -> float:
    """By this boot's clock."""
    now_us = elapsed_us()
    for at_us, _ in supply.get("changes", ()):
        if at_us > now_us:
            return at_us - plan.booted_at_us + 0.5  # Clear of any rounding.
    return clock.NEVER


def as_bytes(buf: "Any") -> bytes:
    """MicroPython takes text wherever it takes a buffer."""
    return buf.encode() if isinstance(buf, str) else bytes(buf)
