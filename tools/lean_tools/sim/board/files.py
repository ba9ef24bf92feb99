"""What the program finds in its file system, and on its import path."""

import os
import sys

import vfs

from . import flash, plan, recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ROM = "/rom"  # Where real firmware keeps its read-only files too.
_SCRIPTS_FLASH = "/.flash"
_ENOENT = 2
_EROFS = 30
_FOLDER = (0x4000,) + (0,) * 9


class _Rom:
    """The host's folders of library code, to import from and nothing more."""

    def __init__(self, folders: "list[str]") -> None:
        self._host: Any = vfs.VfsPosix()  # type: ignore
        self._folders = folders

    def _checked(self, path: str) -> str:
        if "/.." in path or not any(path.startswith(folder + "/") for folder in self._folders):
            raise OSError(_ENOENT)
        return path

    def mount(self, readonly: bool, mkfs: bool) -> None:
        pass

    def stat(self, path: str) -> "tuple[int, ...]":
        return _FOLDER if path == "/" else self._host.stat(self._checked(path))

    def open(self, path: str, mode: str) -> "Any":
        if mode not in ("r", "rb"):
            raise OSError(_EROFS)
        return self._host.open(self._checked(path), mode)

    def ilistdir(self, path: str) -> "Any":
        return iter(())

    def _refuse(self, *paths: str) -> None:
        raise OSError(_EROFS)

    mkdir = rmdir = remove = rename = chdir = _refuse


def _load_flash(path: str) -> "Any":
    if not plan.recording:
        return flash.load(path)
    return flash.load(path, lambda offset, data: recorder.stored("flash", offset, data))


def _leave_the_host(fs: "Any") -> None:
    rom: Any = _Rom([plan.stand_ins] + plan.library)
    os.umount("/")
    os.mount(fs, "/")
    os.mount(rom, _ROM)
    os.chdir("/")
    sys.path[:] = [_ROM + plan.stand_ins, "", ".frozen", "/lib"]
    sys.path.extend(_ROM + folder for folder in plan.library)
    modules: Any = sys.modules
    for name, module in list(modules.items()):
        if name.startswith("lean_ports"):  # The project may bring its own.
            del modules[name]
        elif name.startswith("lean_tools") and hasattr(module, "__path__"):
            module.__path__ = _ROM + module.__path__


def mount() -> None:
    """A project sees its flash alone. A script sees the host, and in a sweep starts in a flash."""
    if plan.flash and not plan.script:
        _leave_the_host(_load_flash(plan.flash))
        return
    if plan.flash:
        os.mount(_load_flash(plan.flash), _SCRIPTS_FLASH)
        os.chdir(_SCRIPTS_FLASH)
    sys.path[:] = [plan.stand_ins, "", ".frozen"] + plan.library
