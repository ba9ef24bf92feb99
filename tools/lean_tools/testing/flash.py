"""The board's flash, from the host's side: putting a project into it, and reading a file back."""

import errno
import json
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from ..emulation import interpreter
from . import source
from .outcomes import ScriptError

SIZE = 4 << 20
_OURS = ("lean_mpy", "lean_ports")


def _is_for_the_board(path: Path) -> bool:
    if path.name.startswith(".") or path.name in ("__pycache__", "node_modules"):
        return False
    if not path.is_dir():
        return path.is_file() and path.stat().st_size < SIZE
    if path.name in _OURS and any(path.rglob("*.mpy")):
        return False  # Compiled for the board's processor: the installed source stands in.
    return not (path / "pyvenv.cfg").exists()


def _walk(folder: Path, skip: Collection[Path], above: tuple[Path, ...] = ()) -> Iterator[Path]:
    above = (*above, folder.resolve())
    for path in sorted(folder.iterdir()):
        if path not in skip and _is_for_the_board(path) and path.resolve() not in above:
            yield path
            if path.is_dir():
                yield from _walk(path, skip, above)


def gather(folder: Path, skip: Collection[Path], *, as_code: bool) -> dict[str, bytes | None]:
    """The folder's contents by their paths in the flash. A folder's own content is None."""
    contents: dict[str, bytes | None] = {}
    total = 0
    for path in _walk(folder, skip):
        name = "/" + path.relative_to(folder).as_posix()
        if path.is_dir():
            contents[name] = None
            continue
        is_code = as_code and path.suffix == ".py"
        contents[name] = data = source.prepare(path) if is_code else path.read_bytes()
        total += len(data)
        if total > SIZE:
            raise _too_much(folder)
    return contents


def _too_much(folder: Path) -> ScriptError:
    return ScriptError(
        f"{folder} does not fit in the board's {SIZE >> 20} MiB of flash: "
        "use a folder that holds only what the board needs"
    )


class Flash:
    def __init__(self, image: Path) -> None:
        self.image = image
        self.uploaded: dict[str, bytes | None] = {}

    def _call(self, function: str, argument: str) -> str:
        code = f"import sys, lean_tools.sim.board.flash as f; f.{function}(*sys.argv[1:])"
        done = interpreter.run("-c", code, self.image, argument)
        if done.returncode:
            raise ScriptError(done.stdout + done.stderr)
        return done.stdout

    def upload(self, folder: Path, contents: dict[str, bytes | None]) -> None:
        """Copy what has changed since the last upload. What the program wrote there stays."""
        blank = not self.image.exists()
        known = {} if blank else self.uploaded
        if not blank and contents == known:
            return
        stale = [name for name, data in known.items() if name not in contents and data is not None]
        if blank:
            with self.image.open("wb") as file:
                file.truncate(SIZE)
        with tempfile.TemporaryDirectory() as scratch:
            items = []
            for name, data in contents.items():
                if data is None:
                    items.append((name, None))
                elif known.get(name) != data:
                    copy = Path(scratch, str(len(items)))
                    copy.write_bytes(data)
                    items.append((name, str(copy)))
            order = Path(scratch, "order.json")
            order.write_text(json.dumps((blank, stale, items), ensure_ascii=False), "utf-8")
            try:
                self._call("upload", str(order))
            except ScriptError as fault:
                if str(errno.ENOSPC) in str(fault).splitlines()[-1]:
                    raise _too_much(folder) from None
                raise
        self.uploaded = contents

    def read(self, path: str) -> bytes:
        if not self.image.exists():
            raise FileNotFoundError(errno.ENOENT, "no flash yet: run a project's folder", path)
        found = self._call("show", path)
        if found == "missing":
            raise FileNotFoundError(errno.ENOENT, "not in the flash", path)
        return bytes.fromhex(found)
