"""Compressed images. They cannot be read out of order, so each is unpacked to a temporary file."""

import bz2
import errno
import gzip
import io
import lzma
import os
import tempfile
import zipfile
import zlib

from ...problems import Problem, describe
from ...terminal import complain, progress_bar
from .files import FileDevice, ImageFile

_PIECE = 1 << 20
_SMALLEST_IMAGE = 1 << 16
_MAGIC = {
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\0": "xz",
    b"PK\x03\x04": "zip",
    **{b"BZh%d1AY&SY" % level: "bzip2" for level in range(1, 10)},
}
_STREAMS = {"gzip": gzip.open, "xz": lzma.open, "bzip2": bz2.open}
# RuntimeError is how zipfile says that it needs a password, or a method that it lacks.
_UNPACKING_FAULTS = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def compression_of(file: io.FileIO) -> str | None:
    """By content, since backups get renamed."""
    file.seek(0)
    head = file.read(16)
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def unpack(path: str, packed: io.FileIO, kind: str) -> ImageFile:
    """The result is sparse, and is deleted when it is closed."""
    plain = tempfile.TemporaryFile(buffering=0)
    image = ImageFile(path, plain, writable=False)
    try:
        _fill(image, packed, kind)
    except BaseException as fault:
        image.close()
        if isinstance(fault, OSError) and fault.errno == errno.ENOSPC:
            where = tempfile.gettempdir()
            raise Problem(f"no room in {where} to unpack {path}: set TMPDIR elsewhere") from None
        if isinstance(fault, _UNPACKING_FAULTS):
            raise Problem(f"{path}: cannot unpack this {kind} file: {describe(fault)}") from None
        raise
    return image


def _fill(image: ImageFile, packed: io.FileIO, kind: str) -> None:
    total, size = os.fstat(packed.fileno()).st_size, 0
    packed.seek(0)
    stream = _member(image.path, packed) if kind == "zip" else _STREAMS[kind](packed)
    with stream, progress_bar("Unpacking") as progress:
        try:
            while piece := stream.read1(_PIECE):
                if piece != bytes(len(piece)):
                    FileDevice.write_at(image, size, memoryview(piece))
                size += len(piece)
                progress(packed.tell(), total)
        except EOFError:
            complain(f"{image.path}: this {kind} file ends early, so its checksum cannot be tested")
    image.set_size(size)


def _member(path: str, packed: io.FileIO) -> zipfile.ZipExtFile:
    """The image, among the notes and checksums that are often zipped with it."""
    archive = zipfile.ZipFile(packed)
    files = [member for member in archive.infolist() if not member.is_dir()]
    large = [member for member in files if member.file_size >= _SMALLEST_IMAGE]
    named = [member for member in large if member.filename.lower().endswith(".img")]
    for choice in (files, large, named):
        if len(choice) == 1:
            member = archive.open(choice[0])
            assert isinstance(member, zipfile.ZipExtFile)
            return member
    names = ", ".join(member.filename for member in (large or files)[:5]) or "nothing"
    raise Problem(f"{path} is a zip file that holds {names}: unzip the image that you want")
