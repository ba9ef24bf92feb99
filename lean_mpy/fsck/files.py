"""Checks on one file: its inode, extents, checksums, attributes and fork."""

from ..lean.files import checksummed as summed
from ..lean.files import xattr
from ..lean.files.extents import INODE_SIZE
from ..lean.files.inode import ATTRIBUTES, FORK, INLINE_ATTRIBUTES, KIND_FORK, KIND_SHIFT, SIZE
from ..platform.runtime import const
from ..vfs.paths import MAX_TARGET
from ..volume.node import FILE, SYMLINK
from ..volume.place import decode_name
from .survey import attempt, survey

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..lean.files.inode import Inode
    from ..lean.volume import LeanVolume
    from .report import Report
    from .survey import Survey


def as_utf8(raw: bytes) -> bytes:
    """The same bytes if they are UTF-8, else as many with "_" for all that are not ASCII."""
    return raw if decode_name(raw).encode() == raw else bytes(b if b < 128 else 95 for b in raw)


def check_inode(
    volume: "LeanVolume",
    report: "Report",
    number: int,
    path: bytes,
    kind: int,
    system: bool = False,
) -> int:
    """Return the file's kind, or 0 if nothing can be saved. `kind` is what it is said to be."""
    found = survey(volume, number, system)
    if not found or found.number != number:
        return 0
    sealed = volume.blocks.is_sealed(number, INODE_SIZE, b"NODE")
    if sealed and FILE <= found.kind <= KIND_FORK:
        if (found.kind == KIND_FORK) != (kind == KIND_FORK):
            return 0
        kind = found.kind
    elif kind > KIND_FORK:
        return 0
    if not sealed and report.add("inode", number, path, "the inode's checksum is wrong"):
        found.put("<I", number, 0, 0)
    if kind != found.kind and report.add("inode type", number, path, "the file type is wrong"):
        found.put("<I", number, ATTRIBUTES, found.flags & ~(7 << KIND_SHIFT) | kind << KIND_SHIFT)
    check_map(found, report, path)
    if volume.summed and not system:
        _check_sums(survey(volume, number) or found, report, path)
    if kind == KIND_FORK and found.flags & INLINE_ATTRIBUTES:
        return 0
    node = None if system else attempt(volume, volume.load, number)
    if node:
        _check_attributes(node, found, report, path)
        if kind == SYMLINK and node.size <= MAX_TARGET:
            target = attempt(volume, node.read_bytes, 0, node.size) or b""
            if as_utf8(target) != target and report.add("target", number, path, "not UTF-8"):
                node.store(0, as_utf8(target), len(target))
    fork = found.field("<Q", FORK)
    if fork and (kind == KIND_FORK or not check_inode(volume, report, fork, path, KIND_FORK)):
        if report.add("fork", number, path, "the fork at block %d is no fork" % fork):
            found.put("<Q", number, FORK, 0)
    return kind


def check_map(found: "Survey", report: "Report", path: bytes) -> None:
    for _ in found.pieces():
        pass
    if found.cut:
        message = "the extent map fails at block %d; the file ends before it" % found.cut
        report.add("extent", found.home, path, message)
    elif found.wrong:
        names = ", ".join(sorted({wrong[0] for wrong in found.wrong}))
        report.add("map", found.home, path, "wrong " + names)
    if report.repairing:
        found.mend()


def _check_sums(found: "Survey", report: "Report", path: bytes) -> None:
    volume = found.volume
    blocks = volume.blocks
    for start, count, table, offset in found.pieces():
        extent = (blocks, start, count, start == found.number)
        if (
            offset
            and attempt(volume, summed.sum_matches, *extent + (blocks.get(table, offset),)) is False
        ):
            if report.add("data", start, path, "the extent's checksum is wrong: check its content"):
                found.put("<I", table, offset, summed.extent_sum(*extent))


def _check_attributes(node: "Inode", found: "Survey", report: "Report", path: bytes) -> None:
    position, end = xattr.area(node)
    records = xattr.records(node)
    names = set()
    while position < end and (record := attempt(node.volume, records.__next__)):
        _, _, length, header, name = record
        if name and (name in names or b"\0" in name or as_utf8(name) != name):
            if report.add("attribute", node.number, path, "an attribute's name is bad or repeated"):
                node.blocks.cache.begin(2)
                node.patch(position, xattr.padding(length, header))
        names.add(name)
        position += length
    if position < end and report.add("attribute", node.number, path, "an attribute overruns"):
        if node.kind == KIND_FORK:
            found.put("<Q", node.number, SIZE, position)
        else:
            node.blocks.cache.begin(2)
            node.patch(position, xattr.padding(end - position))
