"""Test volumes of the other formats."""

import shutil
import struct
import subprocess

import pytest

from lean_tools.sim import MemoryDevice
from support.oracle import checksum

needs_e2fsprogs = pytest.mark.skipif(not shutil.which("e2fsck"), reason="e2fsprogs is missing")


def save(device, path):
    with open(path, "wb") as file:
        file.truncate(device.sector_count * device.sector_size)
        for sector, data in device.sectors.items():
            file.seek(sector * device.sector_size)
            file.write(data)
    return path


def load(path):
    raw = path.read_bytes()
    device = MemoryDevice(len(raw))
    device.writeblocks(0, raw)
    return device


def e2fsck(path, flags="-fn"):
    done = subprocess.run(["e2fsck", flags, path], capture_output=True, text=True)
    return done.returncode, done.stdout


def assert_e2fsck_content(path):
    status, report = e2fsck(path)
    assert status == 0 and "?" not in report, report


def lean_0_2(size=512):
    """Built by hand from that version's specification, since no other is known."""
    image = bytearray(300 * size)

    def sealed(block, body, length):
        body = body.ljust(length - 4, b"\0")
        image[block * size : block * size + length] = struct.pack("<I", checksum(body)) + body

    def inode(block, flags, data, blocks, table=0):
        extents = b"".join(struct.pack("<II", b, 1) for b in blocks[:7]).ljust(56, b"\0")
        head = struct.pack(
            "<4sIIQqqq", b"NODE", 128, 1, len(data), -(1 << 63), 0, 1_200_000_000_500
        )
        sealed(block, head + extents + struct.pack("<IIII", len(blocks), table, table, flags), 128)
        raw = bytes(image[block * size : block * size + 128]) + data
        for i, target in enumerate(blocks):
            image[target * size : (target + 1) * size] = raw[i * size : (i + 1) * size].ljust(size)
        if table:
            rest = blocks[7:]
            head = struct.pack("<4s6I", b"INDX", len(rest), block, table, 0, 0, len(rest))
            sealed(table, head + b"".join(struct.pack("<II", b, 1) for b in rest), size)

    def entry(kind, number, name):
        padded = name + bytes(-len(name) % 8)
        return struct.pack("<BBHI", kind, 1 + len(padded) // 8, len(name), number) + padded

    shift = size.bit_length() - 1
    head = struct.pack("<4sHBBI16s64s", b"LEAN", 2, shift, shift + 3, 1, b"guid", b"Old")
    for block in (1, 299):
        sealed(block, head + struct.pack("<7I", 300, 270, 1, 299, 2, 3, 0), 512)
    content = bytes(range(251)) * (size // 25)
    listing = entry(2, 3, b".") + entry(2, 3, b"..") + entry(0, 9, b"gone")
    listing += entry(1, 10, b"scattered.bin") + entry(1, 4, b"hidden") + entry(3, 5, b"link")
    inode(3, 2 << 29 | 0o700, listing, [3])
    inode(4, 1 << 29 | 1 << 12, b"shh", [4])
    inode(5, 3 << 29, b"hidden", [5])
    inode(10, 1 << 29 | 0o600, content, list(range(10, 34, 2)), 50)
    device = MemoryDevice(len(image))
    device.writeblocks(0, image)
    return device, content
