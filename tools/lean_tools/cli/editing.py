"""Commands that change files and names."""

import os
import stat

import click

from lean_mpy import flags

from ..host.names import choose, inside, locate, matching, quoted, respelled
from ..host.trees import CardTree, is_plain_name, join
from ..host.volumes import opened
from ..problems import Problem, about
from .cat import emit
from .common import PATH, as_json, command, dump, say, sources_and_destination


@command("mkdir -p card.img /logs/2026")
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="PATH...")
@click.option("-p", "--parents", is_flag=True, help="Make parents too, and accept what exists.")
def mkdir(image: str, partition: int | None, paths: tuple[bytes, ...], parents: bool) -> None:
    """Make directories."""
    with opened(image, partition, writable=True) as fs:
        for path in paths:
            names = locate(CardTree(fs), path).split(b"/")
            for count in range(1 if parents else len(names), len(names) + 1):
                with about(step := b"/".join(names[:count]) or b"/"):
                    if not (parents and CardTree(fs).is_directory(step)):
                        fs.mkdir(step)


@command("rm -r card.img /logs/2025")
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="PATH...")
@click.option("-r", "--recursive", is_flag=True, help="Remove directories and all in them.")
@click.option("--keep", is_flag=True, help="Keep the files, and their space, for `undelete`.")
@click.option("-f", "--force", is_flag=True, help="Remove system files too.")
def rm(
    image: str,
    partition: int | None,
    paths: tuple[bytes, ...],
    recursive: bool,
    keep: bool,
    force: bool,
) -> None:
    """Remove files. PATH may be a pattern."""
    if keep and recursive:
        raise Problem("--keep is for files, so it does not go with --recursive")
    with opened(image, partition, writable=True) as fs:
        card = CardTree(fs)
        found = [match for pattern in paths for match in matching(card, pattern)]
        if not all(is_plain_name(os.path.basename(path.rstrip(b"/"))) for path in found):
            raise Problem("will not remove '/', '.' or '..': say '/*' for what is in it")
        doomed, seen = [], set()
        for path in found:  # It grows as directories are met. Nothing goes until all may.
            with about(path := path.rstrip(b"/")):
                mode, number = fs.lstat(path)[:2]
                if not force and (card.optional("getflags", path) or 0) & flags.SYSTEM:
                    raise Problem(f"{os.fsdecode(path)} is a system file: use --force")
                if stat.S_ISDIR(mode) and recursive and number not in seen:
                    seen.add(number)
                    found += [join(path, name) for name in card.names(path) if is_plain_name(name)]
                doomed.append((path, stat.S_ISDIR(mode)))
        for path, is_directory in sorted(set(doomed), reverse=True):
            with about(path):
                if is_directory and recursive:
                    for name in {kept[0] for kept in card.optional("listtrash", path) or ()}:
                        fs.purge(join(path, name))
                (fs.rmdir if is_directory else fs.trash if keep else fs.remove)(path)


@command("mv card.img /log.csv /old/")
@click.argument("paths", type=PATH, nargs=-1, metavar="SOURCE... DEST")
def mv(image: str, partition: int | None, paths: tuple[bytes, ...]) -> None:
    """Rename a file or directory, or move some into a directory. SOURCE may be a pattern."""
    sources, dest = sources_and_destination(paths, "SOURCE", "DEST", "on the card")
    with opened(image, partition, writable=True) as fs:
        card = CardTree(fs)
        found = [match for pattern in sources for match in matching(card, pattern)]
        there = locate(card, dest)
        if found == [there] and there != dest:  # The same name, spelled another way.
            moves = {there: there[: there.rfind(b"/") + 1] + os.path.basename(dest)}
        else:
            moves = {source: inside(card, there, source) for source in found}
            taken = set(moves.values())  # Two names that look alike, and move together, stay two.
            for source, target in moves.items():
                if (twin := respelled(card, target)) not in taken:
                    moves[source] = twin
        if len(set(moves.values())) < len(moves):
            raise Problem(f"{os.fsdecode(dest)}: several files would take one name")
        for source, target in moves.items():
            with about(source + b" -> " + dest):
                fs.rename(source, target)


@command("ln -s card.img logs/today.csv /latest")
@click.argument("target", type=PATH)
@click.argument("path", type=PATH)
@click.option("-s", "--symbolic", is_flag=True, help="Make a symbolic link.")
def ln(image: str, partition: int | None, target: bytes, path: bytes, symbolic: bool) -> None:
    """Make PATH a link to TARGET."""
    with opened(image, partition, writable=True) as fs, about(path + b" -> " + target):
        card = CardTree(fs)
        target = target if symbolic else locate(card, target)
        link = respelled(card, inside(card, locate(card, path), target))
        (fs.symlink if symbolic else fs.link)(target, link)


@command("xattr card.img /log.csv user.unit celsius")
@click.argument("path", type=PATH)
@click.argument("name", type=PATH, required=False)
@click.argument("value", required=False)
@click.option("-d", "--delete", is_flag=True, help="Remove the attribute NAME.")
@as_json
def xattr(
    image: str,
    partition: int | None,
    path: bytes,
    name: bytes | None,
    value: str | None,
    delete: bool,
    as_json: bool,
) -> None:
    """List a file's extended attributes, print one, or set one."""
    if delete and (name is None or value is not None):
        raise Problem("--delete takes a NAME and no VALUE")
    with opened(image, partition, delete or value is not None) as fs, about(path):
        path = locate(CardTree(fs), path)
        if delete:
            fs.removexattr(path, name)
        elif value is not None:
            fs.setxattr(path, name, os.fsencode(value))
        elif name and not as_json:
            emit(fs.getxattr(path, name))
        else:
            names = [os.fsdecode(name)] if name else fs.listxattr(path)
            found = {n: os.fsdecode(fs.getxattr(path, n)) for n in names}
            if as_json:
                dump(found)
            for pair in () if as_json else found.items():
                say("=".join(pair))


@command("label card.img LOGGER")
@click.argument("text", required=False)
@as_json
def label(image: str, partition: int | None, text: str | None, as_json: bool) -> None:
    """Print the volume's label, or set it."""
    with opened(image, partition, text is not None) as fs:
        if text is not None:
            fs.setlabel(text)
        elif as_json:
            dump({"label": fs.getlabel()})
        else:
            say(fs.getlabel())


def _trashed(card: CardTree, path: bytes) -> bytes:
    """The path as it was stored, though no listing has it now."""
    folder = path[: path.rfind(b"/") + 1]
    kept = sorted({name for name, _, _ in card.listtrash(folder or b"/")})
    return folder + choose(card, kept, path[len(folder) :])


@command("undelete card.img /logs/monday.csv")
@click.argument("path", type=PATH, default="/")
@click.option("--inode", type=int, help="Which one, if several have the name.")
@click.option("--purge", is_flag=True, help="Free it for good.")
@as_json
def undelete(
    image: str, partition: int | None, path: bytes, inode: int | None, purge: bool, as_json: bool
) -> None:
    """Restore a file removed with `rm --keep`. For a directory, list such files in it."""
    with opened(image, partition) as fs, about(path):
        card = CardTree(fs)
        there = card.info(path := locate(card, path))
        if there and there.kind == stat.S_IFDIR and not purge:
            kept = [
                {"path": os.fsdecode(join(path, name)), "inode": number, "size": size}
                for name, number, size in fs.listtrash(path)
            ]
            if as_json:
                dump(kept)
            for file in () if as_json else kept:
                say(f"{file['inode']:10} {file['size']:12} {quoted(file['path'])}")
            return
        path = _trashed(card, path)
    with opened(image, partition, writable=True) as fs, about(path):
        (fs.purge if purge else fs.undelete)(path, inode)
