"""Commands on a volume as a whole."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from lean_mpy.errors import ENODEV
from lean_mpy.fsck import check

from ..host.copier import Copier
from ..host.device import HostDevice, is_raw
from ..host.drives import drives
from ..host.resize import resize as grow
from ..host.trees import CardTree, HostTree
from ..host.volumes import FORMATS, contents, detect, opened, source_date, volume_of
from ..problems import Problem
from .common import Size, as_json, command, dump, human, progress_bar, say
from .copying import run_copy

_FSCK_CLEAN, _FSCK_REPAIRED, _FSCK_UNREPAIRED = 0, 1, 4
_FSCK_MEMORY = 8 << 20
_TABLES = {"auto": None, "none": False, "mbr": "mbr", "gpt": "gpt"}

force_option = click.option("-f", "--force", is_flag=True, help="Do not ask before overwriting.")
size_option = click.option("--size", type=Size(), help="Of an image: 64M, 32G (binary), 32GB.")


def _confirm_loss(device: HostDevice, partition: int | None) -> None:
    if held := contents(device, partition):
        warning = f"{device.path} holds {held}"
        if not (sys.stdin and sys.stdin.isatty()):
            raise Problem(f"{warning}: use --force to destroy it")
        if not click.confirm(f"{warning}. Destroy it?"):
            raise Problem("nothing was changed")


def _require_lean(device: HostDevice, partition: int | None, ext2_tool: str) -> None:
    name = volume_of(detect(device, partition, readonly=True)).format
    if not name.startswith("LEAN 1"):
        advice = ext2_tool if name.startswith("ext") else "`leanfs convert`"
        raise Problem(f"this is {name}, and the command is for LEAN 1.0: use {advice}")


@contextmanager
def _formatted(
    image: str, size: int | None, force: bool, kind: str, place: Any, **options: Any
) -> Iterator[Any]:
    """Yield the new volume, mounted. A refusal leaves the image as it was, or not there."""
    existed = is_raw(image) or os.path.exists(image)
    if not existed and size is None:
        raise Problem(f"{image} does not exist: give --size to make it")
    number = place if type(place) is int else None
    if number and size:
        raise Problem("--size would move the end of the image from under its partitions")
    with HostDevice(image, writable=True, create=not existed) as device:
        if not force:
            _confirm_loss(device, number)
        old_size = device.size
        if not size and not old_size:
            raise Problem(f"{image} is empty: give --size")
        try:
            if size is not None:
                device.set_size(max(size, old_size))
                device.size = size
            with progress_bar("Formatting") as progress:
                FORMATS[kind].mkfs(device, partition=place, progress=progress, **options)
        except BaseException:
            if not existed:
                os.remove(image)
            elif size is not None:
                device.set_size(old_size)
            raise
        if size is not None:
            device.set_size(size)
        fs = detect(device, number, readonly=False)
        try:
            yield fs
        finally:
            fs.umount()


@command("mkfs card.img --size 32G --label LOGGER")
@size_option
@click.option("--type", "kind", type=click.Choice(list(FORMATS)), default="lean", show_default=True)
@click.option("--label", default="")
@click.option("--block-size", type=Size())
@click.option("--extent-checksums", is_flag=True, help="LEAN: checksum file data too; slower.")
@click.option(
    "--table",
    type=click.Choice(list(_TABLES)),
    default="auto",
    help="The partition table to make. The default is an MBR from 64 MiB up.",
)
@click.option(
    "--from", "folder", type=click.Path(exists=True, file_okay=False), help="Fill from it."
)
@force_option
def mkfs(
    image: str,
    partition: int | None,
    size: int | None,
    kind: str,
    label: str,
    block_size: int | None,
    extent_checksums: bool,
    table: str,
    folder: str | None,
    force: bool,
) -> None:
    """Format an image or a card, or with --partition one partition of it.

    With SOURCE_DATE_EPOCH set, the same command gives the same new image, byte for byte.
    """
    if partition and table != "auto":
        raise Problem("--partition keeps the table that is there, so it does not go with --table")
    if extent_checksums and kind != "lean":
        raise Problem("--extent-checksums is for LEAN")
    options: dict[str, Any] = {"label": label, "block_size": block_size}
    if extent_checksums:
        options["extent_checksums"] = True
    epoch = source_date()
    if epoch is not None and kind != "lany":
        options["uuid"] = hashlib.sha256(repr((epoch, label, size)).encode()).digest()[:16]
    with _formatted(image, size, force, kind, partition or _TABLES[table], **options) as fs:
        if folder:
            card = CardTree(fs, None if epoch is None else epoch * 10**9)
            run_copy(HostTree(image), [os.fsencode(folder) + b"/"], card, b"/")
        block_size, _, blocks, free = fs.statvfs("/")[:4]
        total, left = human(blocks * block_size), human(free * block_size)
        say(f"{image}: {volume_of(fs).format}, {total}, {left} free")


@command("convert old.img new.img", image=False)
@click.argument("source")
@click.argument("dest")
@click.option("--partition", type=click.IntRange(1), help="Its number, in SOURCE.")
@size_option
@force_option
def convert(source: str, dest: str, partition: int | None, size: int | None, force: bool) -> None:
    """Copy any volume that leanfs reads into a new LEAN 1.0 one. SOURCE is only read."""
    if os.path.exists(dest) and os.path.samefile(source, dest):
        raise Problem("SOURCE and DEST are the same")
    with opened(source, partition) as old:
        if size is None and not is_raw(dest):
            block_size, _, blocks = old.statvfs("/")[:3]
            size = block_size * blocks * 9 // 8 + (8 << 20) & -(1 << 20)  # Sparse, so be generous.
        label = old.getlabel().encode()[:63].decode(errors="ignore")
        with _formatted(dest, size, force, "lean", None, label=label) as new:
            Copier.copy_extras(CardTree(old), b"/", CardTree(new), b"/")
            run_copy(CardTree(old), [b"/"], CardTree(new), b"/")


@command("fsck --repair card.img")
@click.option("--repair", is_flag=True, help="Mend what is found.")
@click.option("--surface", is_flag=True, help="Read every block, to find bad ones.")
@as_json
def fsck(image: str, partition: int | None, repair: bool, surface: bool, as_json: bool) -> int:
    """Check a LEAN volume.

    The exit status is 0 if it is sound, 1 if it was repaired, 4 if faults remain, and 8 if it
    could not be checked.
    """
    with HostDevice(image, repair) as device, progress_bar("Checking") as progress:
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
        say(
            f"{image}: {len(found)} found, {len(found) - left} repaired"
            if found
            else f"{image}: clean"
        )
    return _FSCK_UNREPAIRED if left else _FSCK_REPAIRED if found else _FSCK_CLEAN


@command("resize /dev/sdb")
@size_option
def resize(image: str, partition: int | None, size: int | None) -> None:
    """Grow a LEAN volume, and its partition, to fill the card."""
    with HostDevice(image, writable=True) as device:
        _require_lean(device, partition, "resize2fs")
        before, after = grow(device, partition, size)
    say(f"{human(before)} -> {human(after)}" if after > before else "It fills its place already.")


@command("mount --read-only /dev/sdb /mnt/card")
@click.argument("directory", type=click.Path(exists=True, file_okay=False), metavar="DIR")
@click.option("--read-only", is_flag=True)
def mount(image: str, partition: int | None, directory: str, read_only: bool) -> None:
    """Mount through FUSE, until Ctrl-C or `fusermount3 -u DIR`."""
    try:
        from ..host.fuse import serve
    except ImportError:
        raise Problem("mounting needs lean-mpy's [fuse] extra") from None
    except OSError:
        raise Problem("mounting needs libfuse: install fuse3, or macFUSE") from None
    with opened(image, partition, not read_only) as fs:
        try:
            serve(fs, fs._bdev, directory, read_only or bool(volume_of(fs).readonly))
        except RuntimeError as fault:
            # libfuse ends with this status when a signal stops it.
            if fault.args != (8,):
                raise Problem(f"FUSE could not mount {directory}") from None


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
