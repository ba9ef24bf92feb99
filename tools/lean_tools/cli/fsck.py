"""The command that checks and repairs a volume."""

import click

from lean_mpy.errors import ENODEV
from lean_mpy.fsck import check

from ..host.volumes import open_device, require_lean
from ..terminal import progress_bar
from .common import as_json, command, dump, say

_FSCK_CLEAN, _FSCK_REPAIRED, _FSCK_UNREPAIRED = 0, 1, 4
_FSCK_MEMORY = 8 << 20


@command("fsck --repair card.img")
@click.option("--repair", is_flag=True, help="Mend what is found.")
@click.option("--surface", is_flag=True, help="Read every block, to find bad ones.")
@as_json
def fsck(image: str, partition: int | None, repair: bool, surface: bool, as_json: bool) -> int:
    """Check a LEAN volume.

    The exit status is 0 if it is sound, 1 if it was repaired, 4 if faults remain, and 8 if it
    could not be checked.
    """
    with open_device(image, repair) as device, progress_bar("Checking") as progress:
        try:
            require_lean(device, partition, "e2fsck")
        except OSError as fault:
            if fault.errno != ENODEV:  # A lost partition table is for the checker to find.
                raise
        options = {"partition": partition, "surface": surface, "memory": _FSCK_MEMORY}
        found = check(device, repair, progress=progress, **options)
    left = sum(not finding.repaired for finding in found)
    if as_json:
        names = ("kind", "path", "block", "message", "repaired")
        dump([{name: getattr(finding, name) for name in names} for finding in found])
    else:
        for finding in found:
            say(f"{finding}{' [repaired]' if finding.repaired else ''}")
        verdict = f"{len(found)} found, {len(found) - left} repaired" if found else "clean"
        say(f"{image.removesuffix(':')}: {verdict}")
    return _FSCK_UNREPAIRED if left else _FSCK_REPAIRED if found else _FSCK_CLEAN
