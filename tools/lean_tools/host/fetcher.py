"""Copying from a card to the PC, where ours may be the only copy and the line may be slow."""

import hashlib
import io
import itertools
import os
import stat
from dataclasses import dataclass
from typing import BinaryIO

from .copier import Copier
from .trees import CardTree, Info
from .volumes import device_of

_END = 2048
_KNOWN_CHUNK = 1 << 20  # The sectors at a chunk's ends are fetched even if we have them.


def _starts_with(path: bytes, prefix: bytes) -> bool:
    with open(path, "rb") as whole, open(prefix, "rb") as start:
        while piece := start.read(1 << 20):
            if whole.read(len(piece)) != piece:
                return False
    return True


def _partial_name(path: bytes) -> bytes:
    """Short, whatever the length of the file's own name."""
    folder, name = os.path.split(path)
    digest = hashlib.sha256(name).hexdigest()[:16]
    return os.path.join(folder, f".leanfs-{digest}.partial".encode())


@dataclass
class Fetcher(Copier):
    def _is_unchanged(self, source: bytes, target: bytes, info: Info, old: Info) -> bool:
        """With rows of one width and a clock that restarts, two days' logs agree in both."""
        if not super()._is_unchanged(source, target, info, old):
            return False
        if info.kind != stat.S_IFREG:
            return True
        assert isinstance(self.source, CardTree)
        if device_of(self.source.fs).is_slow:  # A year's logs would take an hour, every time.
            starts, length = {0, max(info.size - _END, 0)}, _END
        else:
            starts, length = range(0, info.size, _KNOWN_CHUNK), _KNOWN_CHUNK
        with self.source.open(source, "rb") as theirs, open(target, "rb") as ours:
            for start in starts:
                theirs.seek(start)
                ours.seek(start)
                if theirs.read(length) != ours.read(length):
                    return False
        return True

    def _supersede(self, path: bytes, old: Info, staged: bytes) -> None:
        """A card that was cleared uses its names again."""
        if self.update and old.kind == stat.S_IFREG:
            if os.path.islink(staged) or not _starts_with(staged, path):
                self._keep(path)
        super()._supersede(path, old, staged)

    def _keep(self, path: bytes) -> None:
        stem, suffix = os.path.splitext(path)
        names = (b"%s.kept-%d%s" % (stem, number, suffix) for number in itertools.count(1))
        kept = next(name for name in names if not self.target.info(name))
        self.target.rename(path, kept)
        self._note(kept)
        self.complain(
            f"warning: the card's {os.fsdecode(os.path.basename(path))} does not continue the one"
            f" here, which is kept as {os.fsdecode(kept)}"
        )

    def _copy_data(self, source: bytes, target: bytes, final: bytes) -> int:
        """From a board, fetch only what neither the old file nor an interrupted copy holds."""
        assert isinstance(self.source, CardTree)
        partial = _partial_name(final)
        left = self.target.info(partial)
        is_ours = not left or (
            left.kind == stat.S_IFREG and left.links == 1 and left.identity not in self._made
        )
        if not device_of(self.source.fs).is_slow or not is_ours:
            return super()._copy_data(source, target, final)
        old = self.target.info(final)
        with (
            self.source.open(source, "rb") as reader,
            open(partial, "r+b" if left else "x+b") as writer,
            open(final, "rb") if old and old.kind == stat.S_IFREG else io.BytesIO() as earlier,
        ):
            while chunk := self._next_chunk(reader, (writer, earlier)):
                writer.seek(reader.tell() - len(chunk))
                writer.write(chunk)
                self.advance(len(chunk))
            size = writer.truncate(reader.tell())
        self.target.rename(partial, target)
        return size

    def _next_chunk(self, reader: io.BufferedIOBase, copies: tuple[BinaryIO, ...]) -> bytearray:
        """What a copy holds is only a guess, which the board compares with the card."""
        assert isinstance(self.source, CardTree)
        guess = bytearray()
        for copy in copies:
            copy.seek(reader.tell())
            guess = guess or bytearray(copy.read(_KNOWN_CHUNK))
        chunk = guess or bytearray(self.source.chunk_size)
        device = device_of(self.source.fs)
        device.is_guessing = bool(guess)
        try:
            return chunk[: reader.readinto(chunk)]
        finally:
            device.is_guessing = False
