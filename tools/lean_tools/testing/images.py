"""An image file's contents in memory, so that each cut can have a copy of its own."""

import errno
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_CHUNK = 4096


def _offsets(file: BinaryIO, size: int) -> Iterator[int]:
    """Of each chunk, passing over the holes of a sparse file where the host can find them."""
    offset = 0
    while offset < size:
        try:
            offset = os.lseek(file.fileno(), offset, os.SEEK_DATA) // _CHUNK * _CHUNK
        except OSError as fault:
            if fault.errno == errno.ENXIO:  # Only a hole is left.
                return
            if fault.errno != errno.EINVAL:
                raise
        yield offset
        offset += _CHUNK


class Snapshot:
    def __init__(self, size: int, chunks: dict[int, bytes]) -> None:
        self._size = size
        self._chunks = chunks  # By offset. The rest is zeros.

    @classmethod
    def of(cls, path: Path) -> "Snapshot":
        size = path.stat().st_size
        chunks = {}
        with path.open("rb", buffering=0) as file:
            for offset in _offsets(file, size):
                file.seek(offset)
                chunk = file.read(_CHUNK)
                if chunk.strip(b"\0"):
                    chunks[offset] = chunk
        return cls(size, chunks)

    def copy(self) -> "Snapshot":
        return Snapshot(self._size, self._chunks.copy())

    def write(self, offset: int, data: bytes) -> None:
        """`data` is a sector of the card or a part of a flash block, so it lies in one chunk."""
        start = offset % _CHUNK
        chunk = self._chunks.get(offset - start, bytes(min(_CHUNK, self._size - offset + start)))
        self._chunks[offset - start] = chunk[:start] + data + chunk[start + len(data) :]

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            file.truncate(self._size)
            for offset, chunk in self._chunks.items():
                file.seek(offset)
                file.write(chunk)
