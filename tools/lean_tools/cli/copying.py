"""Commands that copy."""

import os
import time

import click

from ..host.copier import Copier
from ..host.fetcher import Fetcher
from ..host.trees import CardTree, HostTree, Tree, names_a_descriptor
from ..host.volumes import opened
from ..host.zones import BoardClock
from ..problems import Problem, advised
from ..terminal import complain, human, note, on_terminal, progress_bar
from .common import PATH, command, say, sources_and_destination, warn_of_mount_point

_STANDARD_OUTPUTS = (b"/dev/stdout", b"/dev/stderr")

update_option = click.option(
    "-u", "--update", is_flag=True, help="Skip files that have not changed."
)
verbose_option = click.option("-v", "--verbose", is_flag=True, help="Name each file copied.")
recursive_option = click.option(
    "-r", "-R", "--recursive", is_flag=True, expose_value=False, help="As it is by default."
)


def _clock(context: click.Context, option: click.Parameter, name: str) -> BoardClock:
    try:
        return BoardClock.named(name)
    except ValueError:
        raise click.BadParameter(f"{name!r} is not local, UTC, +02:00 or Europe/Paris") from None


zone_option = click.option(
    "--zone",
    "clock",
    default="UTC",
    callback=_clock,
    metavar="ZONE",
    help="What the board's clock shows: UTC (the default), local, +02:00 or Europe/Paris.",
)


def _warn_of_dead_links(card: CardTree, links: list[bytes]) -> None:
    for path in links:
        if not card.leads_somewhere(path):
            link = os.fsdecode(path + b" -> " + card.readlink(path))
            complain(f"warning: the link {link} leads nowhere on the card; put its file instead")


def _summary(copier: Copier, seconds: float) -> str:
    files = "1 file" if copier.copied == 1 else f"{copier.copied} files"
    parts = [f"Copied {files} ({human(copier.copied_bytes)}) in {seconds:.1f} s"]
    if copier.unchanged:
        parts.append(f"{copier.unchanged} unchanged")
    if copier.failed:
        parts.append(f"{copier.failed} not copied")
    return ", ".join(parts) + "."


def run_copy(
    source: Tree,
    patterns: list[bytes],
    target: Tree,
    destination: bytes,
    update: bool = False,
    verbose: bool = False,
) -> None:
    kind = Fetcher if isinstance(target, HostTree) else Copier
    copier = kind(source, target, complain, update=update)
    if verbose:
        copier.announce = say
    start = time.monotonic()
    pairs = copier.plan(patterns, destination)
    with progress_bar("Copying") as progress:
        total = copier.total_size(pairs) if on_terminal() else 0
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            progress(done, total or None)

        copier.advance = advance
        copier.copy(pairs)
    if isinstance(target, CardTree):
        _warn_of_dead_links(target, copier.links)
    if copier.copied or copier.unchanged or not copier.failed:  # Else the errors say it all.
        note(_summary(copier, time.monotonic() - start))
    if copier.failed:
        raise click.exceptions.Exit(1)


def _use_cat(partition: int | None) -> str:
    return f"`get` makes files: {advised('cat', partition)} prints them"


def _refuse_a_stream(dest: bytes, partition: int | None) -> None:
    """`get` replaces its DEST. Behind /dev/stdout, that suits only the empty file that `>` made."""
    if dest in _STANDARD_OUTPUTS or (dest != b"-" and names_a_descriptor(dest)):
        if not (os.path.isdir(dest) or (os.path.isfile(dest) and not os.path.getsize(dest))):
            raise Problem(f"{os.fsdecode(dest)} is a stream, and {_use_cat(partition)}")


@command("get card.img / out")
@click.argument("paths", type=PATH, nargs=-1, metavar="PATH... DEST")
@recursive_option
@update_option
@verbose_option
@zone_option
def get(
    image: str,
    partition: int | None,
    paths: tuple[bytes, ...],
    update: bool,
    verbose: bool,
    clock: BoardClock,
) -> None:
    """Copy files or trees off the card, as `cp -r` would.

    PATH may be a pattern. A directory that ends in "/" stands for its contents.
    """
    sources, dest = sources_and_destination(paths, "PATH", "DEST", "on this computer, such as `.`")
    _refuse_a_stream(dest, partition)
    if os.path.islink(dest):  # The user named it, so it is followed, unlike those below it.
        dest = os.path.realpath(dest)
    with opened(image, partition) as fs:
        run_copy(CardTree(fs, clock=clock), sources, HostTree(image), dest, update, verbose)
    if dest == b"-":
        note(f"The copy is named `-`, since {_use_cat(partition)}.")


@command("put card.img config.json /")
@click.argument("paths", type=PATH, nargs=-1, metavar="SRC... PATH")
@recursive_option
@update_option
@verbose_option
@zone_option
def put(
    image: str,
    partition: int | None,
    paths: tuple[bytes, ...],
    update: bool,
    verbose: bool,
    clock: BoardClock,
) -> None:
    """Copy files or trees onto the card, as `cp -r` would.

    SRC may be a pattern, a pipe, or "-" for standard input. A directory that ends in "/" stands for
    its contents.
    """
    sources, path = sources_and_destination(paths, "SRC", "PATH", "on the card, such as `/`")
    host = HostTree(image)
    for source in sources:
        host.accept_stream(source)
    with opened(image, partition, writable=True) as fs:
        run_copy(host, sources, CardTree(fs, clock=clock), path, update, verbose)
    warn_of_mount_point(path)
