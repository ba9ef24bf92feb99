"""Copying out all that the checker can find on a volume, without repairing it."""

import errno
import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass, field

from lean_mpy.fsck.salvage import Item

from .trees import HostTree, Info, is_plain_name, join

_LOST = b"lost+found"
_REFUSED_NAME = (errno.EEXIST, errno.EINVAL, errno.ENAMETOOLONG, errno.EILSEQ)
_LATEST_NS = (1 << 63) - 1


@dataclass
class Saved:
    path: str  # Under the output directory.
    size: int
    state: str  # "whole", "partial" or "unnamed".
    faults: list[str] = field(default_factory=list)


class Rescue:
    """Every name is made anew in a directory that this made, so nothing is replaced or followed."""

    def __init__(self, host: HostTree, out: bytes) -> None:
        self.host = host
        self.out = out
        self.saved: list[Saved] = []
        self._copies: dict[int, tuple[bytes, Saved]] = {}  # By inode.
        self._lost_folder = b""

    def copy(self, items: Iterable[Item]) -> None:
        trail: list[tuple[bytes, bool]] = []  # The folders above, and whether each has its name.
        folders = []
        for item in items:
            if not item.number:
                self._save_unnamed(item)
                continue
            del trail[item.depth :]
            if not item.name and not item.depth:
                trail.append((self.out, True))
                continue
            folder, named = trail[-1] if trail else (self._lost(), False)
            path, renamed = self._place(folder, item)
            if stat.S_ISDIR(item.mode):
                trail.append((path, named and not renamed))
                folders.append((path, item))
            else:
                saved = self._copy_file(item, path)
                state = (
                    "unnamed" if renamed or not named else "partial" if saved.faults else "whole"
                )
                self.saved.append(Saved(self._shown(path), saved.size, state, saved.faults))
        for path, item in reversed(folders):
            self._set_details(path, item)

    def _place(self, folder: bytes, item: Item) -> tuple[bytes, bool]:
        """Make an empty file or directory, under its inode's number if its name will not do."""
        try:
            if is_plain_name(item.name):
                self.host.check_name(item.name)
                return _make(join(folder, item.name), item.mode), False
        except OSError as fault:
            if fault.errno not in _REFUSED_NAME:
                raise
        return _make_unused(self._lost(), b"#%d" % item.number, item.mode), True

    def _lost(self) -> bytes:
        self._lost_folder = self._lost_folder or _make_unused(self.out, _LOST, stat.S_IFDIR)
        return self._lost_folder

    def _shown(self, path: bytes) -> str:
        return os.fsdecode(os.path.relpath(path, self.out))

    def _copy_file(self, item: Item, path: bytes) -> Saved:
        first, saved = self._copies.get(item.number, (path, None))
        if saved and _replace_by_link(path, first, True):
            return saved
        _write(path, item.data)
        saved = Saved("", item.size or 0, "", item.faults)
        if item.link_target is not None and not _replace_by_link(path, item.link_target, False):
            saved.faults.append("a symbolic link, saved as a file that holds its target")
        if os.path.islink(path) == stat.S_ISLNK(item.mode):
            self._set_details(path, item)
        self._copies[item.number] = path, saved
        return saved

    def _save_unnamed(self, item: Item) -> None:
        path = _make_unused(self._lost(), item.name, item.mode)
        _write(path, item.data)
        if item.size is not None:
            os.truncate(path, item.size)
        self.saved.append(Saved(self._shown(path), os.path.getsize(path), "unnamed"))

    def _set_details(self, path: bytes, item: Item) -> None:
        mtime_ns = min(item.modified_us * 1000, _LATEST_NS)
        self.host.set_details(path, Info(item.mode, 0, mtime_ns, (0, 0), 1))


def _make(path: bytes, mode: int) -> bytes:
    if stat.S_ISDIR(mode):
        os.mkdir(path)
    else:
        open(path, "xb").close()
    return path


def _make_unused(folder: bytes, name: bytes, mode: int) -> bytes:
    path, count = join(folder, name), 1
    while os.path.lexists(path):
        count += 1
        path = join(folder, b"%s.%d" % (name, count))
    return _make(path, mode)


def _write(path: bytes, data: Iterable[bytes]) -> None:
    with open(path, "wb") as file:
        file.writelines(data)


def _replace_by_link(path: bytes, target: bytes, hard: bool) -> bool:
    """Returns False, with `path` as it was, if this computer cannot make such a link."""
    staged = os.path.join(os.path.dirname(path), b".leanfs-%s" % os.urandom(8).hex().encode())
    try:
        if hard:
            os.link(target, staged, follow_symlinks=False)
        else:
            os.symlink(target, staged)
    except (OSError, ValueError, NotImplementedError):
        return False
    os.replace(staged, path)
    return True
