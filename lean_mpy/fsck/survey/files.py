"""Checks on one file: its inode, extents, checksums, attributes and fork."""

from ...layout.inode import (
    ATTRIBUTES,
    FILE,
    FORK,
    INLINE_ATTRIBUTES,
    KIND_FORK,
    KIND_SHIFT,
    SIZE,
    SYMLINK,
)
from ...lean.files.checksummed import extent_sum, sum_matches
from ...lean.files.xattr import area, padding, records
from ...platform.runtime import const
from ...vfs.paths import MAX_TARGET
from ...volume.place import decode_name
from ..report import MAPS
from .tolerance import attempt

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ...lean.files.inode import Inode
    from ..report import Report
    from .extents import Survey
    from .tree import Tree


def as_utf8(raw: bytes) -> bytes:
    """The same bytes if they are UTF-8, else as many with "_" for all that are not ASCII."""
    if decode_name(raw).encode() == raw:
        return raw
    return bytes([byte if byte < 0x80 else ord("_") for byte in raw])


def has_strays(found: "Survey") -> bool:
    """Whether data lies behind a break in its map, which must not be mended until that is saved."""
    return found.kind == FILE and found.stray_size > 0 and not found.system


def check_file(tree: "Tree", found: "Survey", path: bytes) -> None:
    volume, report, number = tree.volume, tree.report, found.number
    check_map(tree, found, path)
    if has_strays(found):
        return
    if volume.summed:
        _check_sums(found, report, path)
    node = attempt(volume, volume.load, number)
    if node:
        _check_attributes(node, found, report, path)
        if found.kind == SYMLINK and node.size <= MAX_TARGET:
            target = attempt(volume, node.read_bytes, 0, node.size) or b""
            if as_utf8(target) != target and report.add("target", number, path, "not UTF-8"):
                node.store(0, as_utf8(target), len(target))
    if pointer := found.field("<Q", FORK):
        fork = fork_of(tree, found)
        if fork:
            check_file(tree, fork, path)
        elif report.add(
            "fork", number, path, "block %d is no fork: attributes are lost" % pointer, MAPS
        ):
            found.put("<Q", number, FORK, 0)


def fork_of(tree: "Tree", found: "Survey") -> "Survey | None":
    fork = None if found.kind == KIND_FORK else tree.survey(found.field("<Q", FORK), KIND_FORK)
    return fork if fork and not fork.flags & INLINE_ATTRIBUTES else None


def check_map(tree: "Tree", found: "Survey", path: bytes) -> None:
    report, home = tree.report, found.home
    seen = report.seen
    found.trace()
    if not found.sealed:
        report.note("inode", home, path, "the inode's checksum is wrong: check the content")
        if found.kind == FILE:
            tree.unsure.add(home)
    if found.kind != found.flags >> KIND_SHIFT:
        report.note("inode type", home, path, "the file type is wrong")
    if found.cut:
        message = "the extent map fails at block %d: the file keeps %d of its %d bytes"
        report.note(
            "extent", home, path, message % (found.cut, found.size, found.field("<Q", SIZE))
        )
    elif found.wrong:
        names = ", ".join(sorted({wrong[0] for wrong in found.wrong}))
        report.note("map", home, path, "wrong " + names)
    if report.seen > seen and report.permits >= MAPS and not has_strays(found):
        report.mended += 1
        mend_map(found)


def mend_map(found: "Survey") -> None:
    found.mend()
    if found.kind != found.flags >> KIND_SHIFT:
        flags = found.flags & ((1 << KIND_SHIFT) - 1)
        found.put("<I", found.home, ATTRIBUTES, flags | found.kind << KIND_SHIFT)


def mend_last_sum(found: "Survey") -> None:
    start, count, table, offset = [piece for piece in found.pieces() if piece[3]][-1]
    blocks = found.volume.blocks
    total = attempt(found.volume, extent_sum, blocks, start, count, start == found.number)
    found.put("<I", table, offset, total or 0)


def _check_sums(found: "Survey", report: "Report", path: bytes) -> None:
    volume = found.volume
    blocks = volume.blocks
    for start, count, table, offset in found.pieces():
        if offset and not found.cut:
            first, stored = start == found.number, blocks.get(table, offset)
            if attempt(volume, sum_matches, blocks, start, count, first, stored) is False:
                message = "the checksum of these %d bytes is wrong: check the content"
                if report.add("data", start, path, message % (count << blocks.shift)):
                    found.put("<I", table, offset, extent_sum(blocks, start, count, first))


def _check_attributes(node: "Inode", found: "Survey", report: "Report", path: bytes) -> None:
    position, end = area(node)
    stored = records(node)
    names = set()
    while position < end and (record := attempt(node.volume, stored.__next__)):
        _, _, length, header, name = record
        if name and (name in names or b"\0" in name or as_utf8(name) != name):
            if report.add("attribute", node.number, path, "an attribute's name is bad or repeated"):
                node.blocks.cache.begin(2)
                node.patch(position, padding(length, header))
        names.add(name)
        position += length
    if position < end and report.add("attribute", node.number, path, "an attribute overruns"):
        if node.kind == KIND_FORK:
            found.put("<Q", node.number, SIZE, position)
        else:
            node.blocks.cache.begin(2)
            node.patch(position, padding(end - position))
