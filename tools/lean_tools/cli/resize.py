"""The command that grows a volume."""

from ..host import volumes
from ..host.volumes import open_device, require_lean
from ..terminal import human
from .common import command, say, size_option


@command("resize /dev/sdb")
@size_option
def resize(image: str, partition: int | None, size: int | None) -> None:
    """Grow a LEAN volume, and its partition, to fill the card."""
    with open_device(image, writable=True) as device:
        is_logical = volumes.is_logical(require_lean(device, partition, "resize2fs"))
        before, after = volumes.resize(device, partition, size, is_logical)
        if after > before:
            say(f"{human(before)} -> {human(after)}")
        elif is_logical:
            say(f"It fills its partition already; {volumes.logical_advice(partition)}.")
        else:
            say("It fills its place already.")
