"""Commands that list files."""

import os
import stat as modes
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

import click

from lean_mpy import flags

from ..host.names import is_literal, locate, matching, quoted
from ..host.trees import CardTree, PartlyListed, is_plain_name, join
from ..host.volumes import device_of, is_damaged, opened
from ..problems import Problem, about, describe, is_gone
from ..terminal import complain, human
from .common import PATH, as_json, command, dump, say, show_fields

Entry = dict[str, Any]  # As --json prints it.

_KINDS = {modes.S_IFREG: "file", modes.S_IFDIR: "directory", modes.S_IFLNK: "symlink"}
_FLAGS = ("HIDDEN", "SYSTEM", "ARCHIVE", "SYNC", "NO_ACCESS_TIME", "IMMUTABLE", "PREALLOC")

show_all = click.option("-a", "--all", "show_all", is_flag=True, help="Hidden and dot files too.")
long_form = click.option("-l", "--long", is_flag=True, help="Show mode, size and time.")
in_units = click.option(
    "-h", "--human-readable", "in_units", is_flag=True, help="With -l, sizes such as 1.5 MiB."
)


def _date(seconds: int) -> str:
    try:
        return str(datetime(1970, 1, 1) + timedelta(seconds=seconds))
    except OverflowError:
        return f"{seconds:19}"


def _entry(card: CardTree, path: bytes, name: bytes) -> Entry:
    entry: Entry = {"name": os.fsdecode(name), "path": os.fsdecode(path)}
    try:
        mode, number, _, links, uid, gid, size, atime, mtime, ctime = card.lstat(path)
        entry |= {"type": _KINDS.get(modes.S_IFMT(mode), "special"), "size": size}
        entry |= {"mode": modes.filemode(mode), "inode": number, "links": links}
        entry |= {"uid": uid, "gid": gid, "atime": atime, "mtime": mtime, "ctime": ctime}
        if modes.S_ISLNK(mode):
            entry["target"] = os.fsdecode(card.readlink(path))
    except OSError as fault:
        if is_gone(fault):
            raise
        entry |= {"type": "damaged", "error": describe(fault)}
    return entry


class Lister:
    """Goes on past what it cannot list, and remembers that in `status`."""

    def __init__(self, card: CardTree, hidden: bool, details: bool = True) -> None:
        self.card = card
        self.hidden = hidden
        self.details = details
        self.status = 0

    def report(self, fault: Exception) -> None:
        if is_gone(fault):
            raise fault
        complain(describe(fault))
        self.status = 1

    def children(self, path: bytes) -> list[Entry]:
        try:
            with about(path):
                names = self.card.names(path, self.hidden)
        except OSError as fault:
            self.report(fault)
            names = fault.names if isinstance(fault, PartlyListed) else []
        # On a sound volume, bare names need no second look at each file.
        look = self.details or is_damaged(self.card.fs) or device_of(self.card.fs).missing
        entries = []
        for name in names:
            entry: Entry = {"name": os.fsdecode(name)}
            if not is_plain_name(name):
                entry |= {"type": "damaged", "error": "no file may have this name"}
            elif look:
                entry = _entry(self.card, join(path, name), name)
            if self.hidden or not name.startswith(b"."):
                entries.append(entry)
        return entries


def _formatter(long: bool, in_units: bool) -> Callable[[Entry], str]:
    def line(entry: Entry) -> str:
        name = quoted(entry["name"])
        if "error" in entry:
            return f"{name}  [{entry['error']}]"
        if not long:
            return name
        arrow = f" -> {quoted(entry['target'])}" if "target" in entry else ""
        size = human(entry["size"]) if in_units else entry["size"]
        return (
            f"{entry['mode']} {entry['links']:3} {size:>12} {_date(entry['mtime'])} {name}{arrow}"
        )

    return line


@command("ls -lh card.img '/logs/*.csv'")
@click.argument("paths", type=PATH, nargs=-1, metavar="[PATH]...")
@long_form
@in_units
@show_all
@as_json
def ls(
    image: str,
    partition: int | None,
    paths: tuple[bytes, ...],
    long: bool,
    in_units: bool,
    show_all: bool,
    as_json: bool,
) -> int:
    """List directories, or the files that match patterns. Times are the board clock's own."""
    files: list[Entry] = []
    folders: list[tuple[str, list[Entry]]] = []
    with opened(image, partition) as fs:
        card = CardTree(fs)
        lister = Lister(card, show_all, details=long or as_json)
        for typed in paths or (b"/",):
            try:
                found = [_entry(card, match, match) for match in matching(card, typed)]
                if found[0]["type"] == "directory" and is_literal(card, typed):
                    folders.append((found[0]["path"], lister.children(locate(card, typed))))
                else:
                    files += found
                    lister.status |= any("error" in entry for entry in found)
            except (Problem, OSError) as fault:
                lister.report(fault)
        if as_json:
            dump(files + [entry for _, entries in folders for entry in entries])
            return lister.status
        line = _formatter(long, in_units)
        for entry in files:
            say(line(entry))
        for index, (path, entries) in enumerate(folders):
            if files or index:
                say()
            if len(paths) > 1:
                say(quoted(path) + ":")
            for entry in entries:
                say(line(entry))
    return lister.status


@command("tree card.img /logs")
@click.argument("path", type=PATH, default="/")
@long_form
@in_units
@show_all
@as_json
def tree(
    image: str,
    partition: int | None,
    path: bytes,
    long: bool,
    in_units: bool,
    show_all: bool,
    as_json: bool,
) -> int:
    """Show a directory and all below it."""
    with opened(image, partition) as fs, about(path):
        card = CardTree(fs)
        lister, line = Lister(card, show_all), _formatter(long, in_units)
        card.lstat(path := locate(card, path))
        top = _entry(card, path, path)
        todo, seen = [(top, "", "")], set()
        while todo:
            entry, branch, indent = todo.pop()
            if not as_json:
                say(branch + line(entry))
            if entry["type"] == "directory" and entry["inode"] not in seen:
                seen.add(entry["inode"])
                entry["children"] = lister.children(os.fsencode(entry["path"]))
                for i, child in enumerate(reversed(entry["children"])):
                    fork, stem = ("├── ", "│   ") if i else ("└── ", "    ")
                    todo.append((child, indent + fork, indent + stem))
        if as_json:
            dump(top)
    return lister.status


@command("stat card.img /log.csv")
@click.argument("path", type=PATH)
@as_json
def stat(image: str, partition: int | None, path: bytes, as_json: bool) -> None:
    """Show all that is known of one file."""
    with opened(image, partition) as fs, about(path):
        card = CardTree(fs)
        card.lstat(path := locate(card, path))
        entry = _entry(card, path, os.path.basename(path.rstrip(b"/")) or b"/")
        bits = card.optional("getflags", path) or 0
        entry["flags"] = [name.lower() for name in _FLAGS if bits & getattr(flags, name)]
        entry["xattrs"] = card.optional("listxattr", path, follow_symlinks=False) or []
    if as_json:
        return dump(entry)
    entry |= {name: _date(entry[name]) + " UTC" for name in ("atime", "mtime", "ctime")}
    show_fields(entry | {name: ", ".join(entry[name]) for name in ("flags", "xattrs")})
