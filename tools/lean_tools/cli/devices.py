"""The command that finds cards in readers."""

from ..host.drives import drives
from ..terminal import human
from .common import as_json, command, dump, say


@command("devices", image=False)
@as_json
def devices(as_json: bool) -> None:
    """List removable drives, and what is on them."""
    found = drives()
    if as_json:
        return dump(found)
    for drive in found:
        say(f"{drive['path']}  {human(drive['size'])}  {drive['model']}: {drive['holds']}")
    if not found:
        say("No removable drives.")
