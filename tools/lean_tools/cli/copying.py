"""Commands that copy."""

import os

import click

from ..host.copier import Copier
from ..host.trees import CardTree, HostTree, Tree
from ..host.volumes import opened
from ..terminal import complain, on_terminal, progress_bar
from .common import PATH, command, say

update_option = click.option(
    "-u", "--update", is_flag=True, help="Skip files whose size and time are unchanged."
)
verbose_option = click.option("-v", "--verbose", is_flag=True, help="Name each file copied.")


def run_copy(
    source: Tree,
    patterns: list[bytes],
    target: Tree,
    destination: bytes,
    update: bool = False,
    verbose: bool = False,
) -> None:
    copier = Copier(source, target, complain, update=update)
    if verbose:
        copier.announce = say
    pairs = copier.plan(patterns, destination)
    with progress_bar("Copying") as progress:
        total = copier.total_size(pairs) if on_terminal() else 0
        done = 0

        def advance(count: int) -> None:
            nonlocal done
            done += count
            progress(done, total)

        copier.advance = advance
        copier.copy(pairs)
    if copier.failed:
        raise click.exceptions.Exit(1)


@command("get card.img / out")
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="PATH...")
@click.argument("dest", type=PATH)
@update_option
@verbose_option
def get(
    image: str,
    partition: int | None,
    paths: tuple[bytes, ...],
    dest: bytes,
    update: bool,
    verbose: bool,
) -> None:
    """Copy files or trees off the card, as `cp -r` would.

    PATH may be a pattern. A directory that ends in "/" stands for its contents.
    """
    if os.path.islink(dest):  # The user named it, so it is followed, unlike those below it.
        dest = os.path.realpath(dest)
    with opened(image, partition) as fs:
        run_copy(CardTree(fs), list(paths), HostTree(image), dest, update, verbose)


@command("put card.img config.json /")
@click.argument("sources", type=PATH, nargs=-1, required=True, metavar="SRC...")
@click.argument("path", type=PATH)
@update_option
@verbose_option
def put(
    image: str,
    partition: int | None,
    sources: tuple[bytes, ...],
    path: bytes,
    update: bool,
    verbose: bool,
) -> None:
    """Copy files or trees onto the card, as `cp -r` would.

    SRC may be a pattern. A directory that ends in "/" stands for its contents.
    """
    with opened(image, partition, writable=True) as fs:
        run_copy(HostTree(image), list(sources), CardTree(fs), path, update, verbose)
