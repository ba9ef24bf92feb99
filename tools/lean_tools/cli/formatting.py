"""Commands that make a new volume."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..host.copier import Copier
from ..host.devices import Device, is_card
from ..host.signatures import is_blank
from ..host.trees import CardTree, HostTree
from ..host.volumes import (
    FORMATS,
    SECTOR_SIZES,
    check_capacity,
    detect,
    format_of,
    named_contents,
    open_device,
    opened,
    size_of,
    source_date,
    span,
)
from ..problems import Problem, describe, is_gone
from ..terminal import human, progress_bar
from .common import Size, command, say, size_option
from .copying import run_copy

_TABLES = {"auto": None, "none": False, "mbr": "mbr", "gpt": "gpt"}
_SMALLEST_SIZE = 4096

force_option = click.option("-f", "--force", is_flag=True, help="Do not ask before overwriting.")
probe_option = click.option(
    "--probe/--no-probe", default=True, help="First test that a card holds as much as it claims."
)


def _at_stake(device: Device, partition: int | None, can_ask: bool) -> str:
    """What formatting would destroy; "" only if every byte has been seen to be blank."""
    place = span(device, partition)
    try:
        if named := named_contents(device, partition):
            return named
        if device.is_slow or (device.is_card and can_ask):  # Asking is quicker than reading it all.
            return "nothing that leanfs knows, which may still be data"
        with progress_bar("Looking for data") as progress:
            return "" if is_blank(device, place, progress) else "unknown data"
    except OSError as fault:
        if is_gone(fault):
            raise
        return f"something that cannot be read ({describe(fault)})"


def _confirm_loss(device: Device, partition: int | None) -> None:
    can_ask = bool(sys.stdin and sys.stdin.isatty())
    if held := _at_stake(device, partition, can_ask):
        where = f"partition {partition} of {device.path}" if partition else device.path
        size = f" ({human(device.size)})" if device.is_card else ""
        warning = f"{where}{size} holds {held}"
        if not can_ask:
            raise Problem(f"{warning}: use --force to destroy it")
        if not click.confirm(f"{warning}. Destroy it?"):
            raise Problem("nothing was changed")


def _refuse_a_fake(device: Device) -> None:
    try:
        with progress_bar("Testing the card's size"):
            check_capacity(device)
    except OSError as fault:
        if is_gone(fault):
            raise
        raise Problem(f"{describe(fault)}; use another card, or --no-probe") from None


def _check_request(image: str, existed: bool, size: int | None, partition: int | None) -> None:
    if size is None:
        if not existed:
            raise Problem(f"{image} does not exist: give --size to make it")
    elif partition:
        raise Problem("--size would move the end of the image from under its partitions")
    elif is_card(image):
        raise Problem("--size is for image files: a card has the size that it has")
    elif size < _SMALLEST_SIZE:
        raise Problem(f"--size {size} means {size} bytes, too small: did you mean {size}M?")


@contextmanager
def _formatted(
    image: str,
    size: int | None,
    force: bool,
    kind: str,
    place: int | str | None,
    sector_size: int | None = None,
    probe: bool = True,
    **options: Any,
) -> Iterator[Any]:
    """Yield the new volume, mounted. A refusal leaves the image as it was, or not there."""
    existed = is_card(image) or os.path.exists(image)
    number = place if type(place) is int else None
    _check_request(image, existed, size, number)
    with open_device(image, writable=True, create=not existed) as device:
        old_size = device.size
        if not size and old_size < _SMALLEST_SIZE:
            raise Problem(f"{image} is {'too small' if old_size else 'empty'}: give --size")
        if number and sector_size:  # Otherwise what is there is judged by its own sector size.
            device.sector_size = sector_size
        if not force:
            _confirm_loss(device, number)
        device.sector_size = sector_size or device.sector_size
        if probe and device.is_card and not number:  # It writes all over the card.
            _refuse_a_fake(device)
        try:
            if size is not None:
                device.set_size(max(size, old_size))
                device.size = size
            with progress_bar("Formatting") as progress:
                FORMATS[kind].mkfs(device, partition=place, progress=progress, **options)
        except BaseException:
            if not existed:
                device.close()  # Windows removes no open file.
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
@click.option(
    "--sector-size",
    type=click.Choice(sorted(SECTOR_SIZES)),
    help="Of the card that an image is for. The default is what the image shows, or 512.",
)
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
@probe_option
@force_option
def mkfs(
    image: str,
    partition: int | None,
    size: int | None,
    kind: str,
    label: str,
    block_size: int | None,
    sector_size: int | None,
    extent_checksums: bool,
    table: str,
    folder: str | None,
    probe: bool,
    force: bool,
) -> None:
    """Format an image or a card, or with --partition one partition of it.

    With SOURCE_DATE_EPOCH set, the same command gives the same new image, byte for byte.
    """
    if partition and table != "auto":
        raise Problem("--partition keeps the table that is there, so it does not go with --table")
    if extent_checksums and kind != "lean":
        raise Problem("--extent-checksums is for LEAN")
    if sector_size and is_card(image):
        raise Problem("--sector-size is for image files: a card tells its own")
    options: dict[str, Any] = {"label": label, "block_size": block_size}
    if extent_checksums:
        options["extent_checksums"] = True
    epoch = source_date()
    if epoch is not None and kind != "lany":
        options["uuid"] = hashlib.sha256(repr((epoch, label, size)).encode()).digest()[:16]
    place = partition or _TABLES[table]
    with _formatted(image, size, force, kind, place, sector_size, probe, **options) as fs:
        if folder:
            card = CardTree(fs, None if epoch is None else epoch * 10**9)
            run_copy(HostTree(image), [os.fsencode(folder) + b"/"], card, b"/")
        block_size, _, blocks, free = fs.statvfs("/")[:4]
        total, left = human(blocks * block_size), human(free * block_size)
        say(f"{image.removesuffix(':')}: {format_of(fs)}, {total}, {left} free")


def _are_one(image: str, other: str) -> bool:
    if is_card(image) or is_card(other):  # Windows cannot `stat` one.
        return image.casefold() == other.casefold()
    return os.path.exists(image) and os.path.exists(other) and os.path.samefile(image, other)


@command("convert old.img new.img", image=False)
@click.argument("source")
@click.argument("dest")
@click.option("--partition", type=click.IntRange(1), help="Its number, in SOURCE.")
@size_option
@probe_option
@force_option
def convert(
    source: str, dest: str, partition: int | None, size: int | None, probe: bool, force: bool
) -> None:
    """Copy any volume that leanfs reads into a new LEAN 1.0 one. SOURCE is only read."""
    if _are_one(source, dest):
        raise Problem("SOURCE and DEST are the same")
    with opened(source, partition) as old:
        if size is None and not is_card(dest):
            size = size_of(old) * 9 // 8 + (8 << 20) & -(1 << 20)  # Sparse, so be generous.
        label = old.getlabel().encode()[:63].decode(errors="ignore")
        with _formatted(dest, size, force, "lean", None, probe=probe, label=label) as new:
            Copier.copy_extras(CardTree(old), b"/", CardTree(new), b"/")
            run_copy(CardTree(old), [b"/"], CardTree(new), b"/")
