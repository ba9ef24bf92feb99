"""Telling what a device holds when it is none of the core's formats, and whether it is blank."""

from collections.abc import Callable

from ..problems import advised
from .devices import Device

_HEAD_BYTES = 0x11000
_PIECE = 1 << 20

_UNPACK = "unpack the image first"
_CONVERT = "turn it into a raw image first, with `qemu-img convert`"
_NOT_OURS = "is this the right card? {mkfs} would erase it"

# A name, where its magic number lies, that number, and the next step.
_SIGNATURES = (
    ("a tar archive", 257, b"ustar", _UNPACK),
    ("a 7-Zip archive", 0, b"7z\xbc\xaf\x27\x1c", _UNPACK),
    ("a RAR archive", 0, b"Rar!\x1a\x07", _UNPACK),
    ("a zstd-compressed file", 0, b"\x28\xb5\x2f\xfd", _UNPACK),
    ("a gzip-compressed file", 0, b"\x1f\x8b\x08", _UNPACK),
    ("a QEMU disk", 0, b"QFI\xfb", _CONVERT),
    ("a VHDX disk", 0, b"vhdxfile", _CONVERT),
    ("a VMware disk", 0, b"KDMV", _CONVERT),
    ("an encrypted LUKS volume", 0, b"LUKS\xba\xbe", _NOT_OURS),
    ("ISO 9660", 0x8001, b"CD001", _NOT_OURS),
    ("btrfs", 0x10040, b"_BHRfS_M", _NOT_OURS),
)


def _read(device: Device, offset: int, count: int) -> bytearray:
    data = bytearray(count)
    device.read_at(offset, memoryview(data))
    return data


def name(device: Device, span: range) -> str:
    present = device.size - device.missing
    head = _read(device, span.start, max(min(_HEAD_BYTES, len(span), present - span.start), 0))
    return next((name for name, at, magic, _ in _SIGNATURES if head.startswith(magic, at)), "")


def advice(found: str, partition: int | None) -> str:
    """The next step for someone who hoped for a volume, and found this."""
    if found == "blank sectors":
        return f"format it with {advised('mkfs', partition)}"
    if found == "unknown data":
        return f"if it held LEAN, try {advised('rescue', partition)}"
    step = next((step for name, _, _, step in _SIGNATURES if name == found), _NOT_OURS)
    return step.format(mkfs=advised("mkfs", partition))


def is_blank(device: Device, span: range, progress: Callable[[int, int], object]) -> bool:
    """Whether every byte is the same. Nothing less proves it: data may start anywhere."""
    if not span:
        return True
    fill = _read(device, span.start, min(device.sector_size, len(span)))[:1]
    offset = span.start
    while (offset := offset if any(fill) else device.next_data(offset)) < span.stop:
        piece = _read(device, offset, min(_PIECE, span.stop - offset))
        if piece != fill * len(piece):
            return False
        offset += len(piece)
        progress(offset - span.start, len(span))
    return True
