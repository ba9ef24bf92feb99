"""Commands that only read."""

import os
import stat as modes
import sys
from datetime import datetime, timedelta
from typing import Any

import click

from lean_mpy import flags

from ..host import usage
from ..host.trees import CardTree, is_plain_name, join, matching
from ..host.volumes import opened
from ..problems import about, describe, printable
from ..terminal import complain, human
from .common import PATH, as_json, command, dump, say, show_fields

_KINDS = {modes.S_IFREG: "file", modes.S_IFDIR: "directory", modes.S_IFLNK: "symlink"}
_FLAGS = ("HIDDEN", "SYSTEM", "ARCHIVE", "SYNC", "NO_ACCESS_TIME", "IMMUTABLE", "PREALLOC")
_SHADES = "·░▒▓█"
_MAP_WIDTH = 64

show_all = click.option("-a", "--all", "show_all", is_flag=True, help="Hidden and dot files too.")
long_form = click.option("-l", "--long", is_flag=True, help="Show mode, size and time.")


def _date(seconds: int) -> str:
    try:
        return str(datetime(1970, 1, 1) + timedelta(seconds=seconds))
    except OverflowError:
        return f"{seconds:19}"


def _entry(card: CardTree, path: bytes, name: bytes) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": os.fsdecode(name), "path": os.fsdecode(path)}
    try:
        mode, number, _, links, uid, gid, size, atime, mtime, ctime = card.lstat(path)
        entry |= {"type": _KINDS.get(modes.S_IFMT(mode), "special"), "size": size}
        entry |= {"mode": modes.filemode(mode), "inode": number, "links": links}
        entry |= {"uid": uid, "gid": gid, "atime": atime, "mtime": mtime, "ctime": ctime}
        if modes.S_ISLNK(mode):
            entry["target"] = os.fsdecode(card.readlink(path))
    except OSError as fault:
        entry |= {"type": "damaged", "error": describe(fault)}
    return entry


def _children(card: CardTree, path: bytes, hidden: bool) -> list[dict[str, Any]]:
    bad_name = {"type": "damaged", "error": "no file may have this name"}
    return [
        _entry(card, join(path, name), name)
        if is_plain_name(name)
        else {"name": os.fsdecode(name)} | bad_name
        for name in card.names(path, hidden)
        if hidden or not name.startswith(b".")
    ]


def _line(entry: dict[str, Any], long: bool) -> str:
    if "error" in entry:
        return f"{entry['name']}  [{entry['error']}]"
    if not long:
        return entry["name"]
    arrow = f" -> {entry['target']}" if "target" in entry else ""
    details = f"{entry['mode']} {entry['links']:3} {entry['size']:12} {_date(entry['mtime'])}"
    return f"{details} {entry['name']}{arrow}"


@command("info --map card.img")
@click.option("--map", "draw", is_flag=True, help="Draw use and fragmentation.")
@as_json
def info(image: str, partition: int | None, draw: bool, as_json: bool) -> None:
    """Show a volume's geometry, use and state."""
    with opened(image, partition) as fs:
        facts = usage.facts(fs)
        cells = usage.use_map(fs) if draw else None
    if as_json:
        return dump(facts | ({"map": cells} if cells else {}))
    share = f"{human(facts['used'])} ({facts['used'] / facts['size']:.0%})"
    show_fields(facts | {"size": human(facts["size"]), "used": share})
    if cells:
        shades = _SHADES if sys.stdout.encoding.lower().startswith("utf") else ".:+*#"
        split = set(cells["fragmented_cells"])
        drawn = [
            click.style("x", fg="red") if i in split else shades[used and 1 + int(used * 3) or 0]
            for i, used in enumerate(cells["used"])
        ]
        say()
        for row in range(0, len(drawn), _MAP_WIDTH):
            click.echo("".join(drawn[row : row + _MAP_WIDTH]))
        cell = human(cells["cell_blocks"] * facts["block_size"])
        say(f"Each cell is {cell}: {shades[0]} free, {shades[-1]} full")
        say(f"x marks files in several pieces: {cells['fragmented_files']} of {cells['files']}")


@command("ls -l card.img '/logs/*.csv'")
@click.argument("path", type=PATH, default="/")
@long_form
@show_all
@as_json
def ls(
    image: str, partition: int | None, path: bytes, long: bool, show_all: bool, as_json: bool
) -> None:
    """List a directory, or the files that match a pattern. Times are in UTC."""
    with opened(image, partition) as fs, about(path):
        card = CardTree(fs)
        found = matching(card, path)
        entries = [_entry(card, match, match) for match in found]
        if found == [path] and entries[0]["type"] == "directory":
            entries = _children(card, path, show_all)
        if as_json:
            dump(entries)
        for entry in () if as_json else entries:
            say(_line(entry, long))


@command("tree card.img /logs")
@click.argument("path", type=PATH, default="/")
@long_form
@show_all
@as_json
def tree(
    image: str, partition: int | None, path: bytes, long: bool, show_all: bool, as_json: bool
) -> None:
    """Show a directory and all below it."""
    with opened(image, partition) as fs, about(path):
        card = CardTree(fs)
        card.lstat(path)
        top = _entry(card, path, path)
        todo, seen = [(top, "", "")], set()
        while todo:
            entry, branch, indent = todo.pop()
            if not as_json:
                say(branch + _line(entry, long))
            if entry["type"] == "directory" and entry["inode"] not in seen:
                seen.add(entry["inode"])
                entry["children"] = _children(card, os.fsencode(entry["path"]), show_all)
                for i, child in enumerate(reversed(entry["children"])):
                    fork, stem = ("├── ", "│   ") if i else ("└── ", "    ")
                    todo.append((child, indent + fork, indent + stem))
        if as_json:
            dump(top)


@command("stat card.img /log.csv")
@click.argument("path", type=PATH)
@as_json
def stat(image: str, partition: int | None, path: bytes, as_json: bool) -> None:
    """Show all that is known of one file."""
    with opened(image, partition) as fs, about(path):
        card = CardTree(fs)
        card.lstat(path)
        entry = _entry(card, path, os.path.basename(path.rstrip(b"/")) or b"/")
        bits = card.optional("getflags", path) or 0
        entry["flags"] = [name.lower() for name in _FLAGS if bits & getattr(flags, name)]
        entry["xattrs"] = card.optional("listxattr", path, follow_symlinks=False) or []
    if as_json:
        return dump(entry)
    entry |= {name: _date(entry[name]) + " UTC" for name in ("atime", "mtime", "ctime")}
    show_fields(entry | {name: ", ".join(entry[name]) for name in ("flags", "xattrs")})


@command("cat card.img '/logs/*.csv' > all.csv")
@click.argument("paths", type=PATH, nargs=-1, required=True, metavar="PATH...")
def cat(image: str, partition: int | None, paths: tuple[bytes, ...]) -> int:
    """Write files to standard output."""
    status = 0
    with opened(image, partition) as fs:
        for path in [match for pattern in paths for match in matching(CardTree(fs), pattern)]:
            try:
                with about(path), fs.open(path, "rb") as file:
                    while data := file.read(1 << 20):
                        emit(data)
            except BrokenPipeError:
                raise
            except OSError as fault:
                complain(describe(fault))
                status = 1
    return status


def emit(data: bytes) -> None:
    """Exactly, unless a terminal would take some of it for commands."""
    if sys.stdout.isatty():
        text = data.decode(errors="backslashreplace")
        data = "".join(c if c in "\t\r\n" else printable(c) for c in text).encode()
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
