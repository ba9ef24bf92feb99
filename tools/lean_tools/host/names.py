"""From what a person typed to the files that they mean.

Names are bytes, since those on a card need not be UTF-8. People type letters: "é" may be stored as
one code point or as two, and `ls` shows what cannot be printed as an escape such as `\\n`.
"""

import errno
import fnmatch
import glob
import os
import re
import unicodedata

from ..problems import Problem, about
from .trees import CardTree, PartlyListed, Tree, is_plain_name, join

_ESCAPE = re.compile(r"\\(?:[\\nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U000[0-9a-f]{5}|U0010[0-9a-f]{4})")
_LIKE_AN_ESCAPE = re.compile(r"\\(?=[\\nrtxuU]|[^ -~])")


def _text(name: bytes) -> str:
    return name.decode(errors="surrogateescape")


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _letters(name: bytes) -> str:
    return unicodedata.normalize("NFC", _text(name))


def normal_forms(name: bytes) -> list[bytes]:
    """As most systems write a name, and as macOS does."""
    return [_bytes(unicodedata.normalize(form, _text(name))) for form in ("NFC", "NFD")]


def respelled(tree: Tree, path: bytes) -> bytes:
    """The path with each name in the normal form that is stored. It reads no escapes."""
    if path.isascii():
        return path
    found = b""
    for name in path.split(b"/"):
        forms = () if name.isascii() else dict.fromkeys([name, *normal_forms(name)])
        found += next((form for form in forms if _is_there(tree, found + form, False)), name) + b"/"
    return found[:-1]


def quoted(name: str) -> str:
    """Double each backslash that could be taken for an escape, so that `locate` is never misled."""
    return _LIKE_AN_ESCAPE.sub(r"\\\\", name)


def _spellings(tree: Tree, typed: bytes) -> list[bytes]:
    if isinstance(tree, CardTree) and b"\\" in typed:
        text = _ESCAPE.sub(lambda escape: escape[0].encode().decode("unicode_escape"), _text(typed))
        try:
            if is_plain_name(meant := _bytes(text)):
                return [meant, typed]
        except UnicodeError:
            pass  # No name is shown like that.
    return [typed]


def _is_there(tree: Tree, path: bytes, if_unreadable: bool) -> bool:
    try:
        return tree.exists(path)
    except NotADirectoryError:
        return False
    except OSError as fault:
        if fault.errno != errno.EIO:
            raise
        return if_unreadable


def _names_in(tree: Tree, folder: bytes) -> tuple[list[bytes], bool]:
    """The names, and whether they are all. What is no directory has none."""
    folder = folder or b"."
    try:
        return tree.names(folder) if tree.is_directory(folder) else [], True
    except OSError as fault:
        if fault.errno != errno.EIO:
            raise
        return fault.names if isinstance(fault, PartlyListed) else [], False


def _stored_name(tree: Tree, folder: bytes, typed: bytes) -> bytes:
    spellings = _spellings(tree, typed)
    if spellings == [typed] and typed.isascii():
        return typed
    for name in spellings:
        if _is_there(tree, folder + name, False):
            return name
    return choose(tree, _names_in(tree, folder)[0], typed)


def choose(tree: Tree, names: list[bytes], typed: bytes) -> bytes:
    """The one of these names that was meant, or else what was typed."""
    spellings = _spellings(tree, typed)
    wanted = {_letters(name) for name in spellings}
    exact = [name for name in spellings if name in names]
    alike = exact[:1] or [name for name in names if _letters(name) in wanted]
    if len(alike) > 1:
        raise Problem(f"{os.fsdecode(typed)}: several names look like this one")
    return alike[0] if alike else typed


def locate(tree: Tree, typed: bytes) -> bytes:
    """The path as it is stored. Whatever part of it does not exist stays as it was typed."""
    path = b""
    with about(typed):
        for part in typed.split(b"/"):
            path += _stored_name(tree, path, part) + b"/"
    return path[:-1]


def is_literal(tree: Tree, typed: bytes) -> bool:
    """A name that exists is no pattern, whatever is in it."""
    with about(typed):
        return _is_there(tree, locate(tree, typed), not glob.has_magic(typed))


def _matches(tree: Tree, folder: bytes, pattern: bytes) -> list[bytes]:
    if not glob.has_magic(pattern):
        return [_stored_name(tree, folder, pattern)]
    wanted = [_letters(spelling) for spelling in _spellings(tree, pattern)]
    names, whole = _names_in(tree, folder)
    found = [
        name
        for name in filter(is_plain_name, names)
        if pattern.startswith(b".") or not name.startswith(b".")
        if any(_letters(name) == w or fnmatch.fnmatchcase(_letters(name), w) for w in wanted)
    ]
    # The pattern stands for the names that could not be read, so that its user reports them.
    return found if whole else [*found, pattern]


def _expand(tree: Tree, pattern: bytes) -> list[bytes]:
    root, rest = tree.split_root(pattern)
    found = [root]
    for part in filter(None, rest.split(b"/")):
        found = [folder + name + b"/" for folder in found for name in _matches(tree, folder, part)]
    ending = b"/" if rest.endswith(b"/") else b""  # With it, only a directory is there.
    # A damaged file matches too, so that its user can report it.
    return [path[:-1] for path in found if _is_there(tree, path[:-1] + ending, True)]


def matching(tree: Tree, typed: bytes) -> list[bytes]:
    """The one path that was typed, or as a shell would expand a pattern."""
    if is_literal(tree, typed):
        return [locate(tree, typed)]
    with about(typed):
        found = _expand(tree, typed) if glob.has_magic(typed) else []
    if not found:
        raise Problem(f"{os.fsdecode(typed)}: no such file or directory{tree.hint(typed)}")
    return found


def inside(tree: Tree, destination: bytes, source: bytes) -> bytes:
    """Where `source` goes when it is moved or linked to `destination`."""
    if tree.is_directory(destination):
        return join(destination, os.path.basename(source.rstrip(b"/")))
    return destination
