"""Commands on a volume as a whole."""

from contextlib import ExitStack

import click

from lean_mpy.errors import ENODEV
from lean_mpy.fsck import check
from lean_mpy.ring.making import make_ring

from ..host import volumes
from ..host.devices import Device, ReadOnly
from ..host.drives import drives
from ..host.volumes import cut_short, detect, format_of, open_device, opened
from ..problems import Problem, missing_extra
from ..terminal import human, note, progress_bar
from .common import Size, as_json, command, dump, say, size_option

_FSCK_CLEAN, _FSCK_REPAIRED, _FSCK_UNREPAIRED = 0, 1, 4
_FSCK_MEMORY = 8 << 20


def _require_lean(device: Device, partition: int | None, ext2_tool: str) -> None:
    name = format_of(detect(device, partition, readonly=True))
    if not name.startswith("LEAN 1"):
        advice = ext2_tool if name.startswith("ext") else "`leanfs convert`"
        raise Problem(f"this is {name}, and the command is for LEAN 1.0: use {advice}")
    if device.missing:
        raise Problem(f"{cut_short(device)}: `leanfs get` copies what is whole, and names the rest")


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
            _require_lean(device, partition, "e2fsck")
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


@command("resize /dev/sdb")
@size_option
def resize(image: str, partition: int | None, size: int | None) -> None:
    """Grow a LEAN volume, and its partition, to fill the card."""
    with open_device(image, writable=True) as device:
        _require_lean(device, partition, "resize2fs")
        before, after = volumes.resize(device, partition, size)
        if after > before:
            say(f"{human(before)} -> {human(after)}")
        elif volumes.is_logical(device, partition):
            say(f"It fills its partition already; {volumes.LOGICAL_ADVICE}.")
        else:
            say("It fills its place already.")


@command("ring board: /logs --files 64 --file-size 16M", image=False)
@click.argument("image")
@click.argument("path")
@click.option("--files", type=int, required=True, help="How many files it has.")
@click.option("--file-size", type=Size(), required=True, help="The room for each: 16M.")
def ring(image: str, path: str, files: int, file_size: int) -> None:
    """Reserve the room for a ring log, so that the board never has to.

    Give `RingLog` the same numbers. A ring that is there already keeps its data, and may grow.
    """
    with open_device(image, writable=True) as device:
        _require_lean(device, None, "`leanfs convert`")
        try:
            make_ring(device, path, files, file_size)
        except ValueError as fault:
            raise Problem(str(fault)) from None
    say(f'Ready for RingLog(sd, "{path}", files={files}, file_size={file_size})')


@command("mount --read-only /dev/sdb /mnt/card")
@click.argument("directory", type=click.Path(exists=True, file_okay=False), metavar="DIR")
@click.option("--read-only", is_flag=True)
def mount(image: str, partition: int | None, directory: str, read_only: bool) -> None:
    """Mount through FUSE, until Ctrl-C or `fusermount3 -u DIR`."""
    try:
        from ..host.fuse import serve
    except ImportError:
        raise missing_extra("mounting", "fuse") from None
    except OSError:
        raise Problem("mounting needs libfuse: `sudo apt install fuse3`, or macFUSE") from None
    why = ""
    with ExitStack() as stack:
        try:
            fs = stack.enter_context(opened(image, partition, not read_only))
        except ReadOnly as reason:
            why = f", because it is {reason.state}"
            fs = stack.enter_context(opened(image, partition))
        read_only = volumes.is_readonly(fs)
        how = " read-only" if read_only else ""
        ready = f"{image} is mounted{how} on {directory}{why}. Press Ctrl-C here to unmount it."
        serve(fs, volumes.device_of(fs), directory, read_only, lambda: note(ready))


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
