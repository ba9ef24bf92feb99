"""Older LEAN versions."""

import hashlib

import pytest
from test_third_party import CURRENT, assert_matches

from lean_tools.emulation import interpreter
from support import judge
from support.neighbours import lean_0_2, save
from support.oracle import checksum


@pytest.mark.parametrize("name", ["lean06-512", "lean07-1024"])
def test_the_authors_volumes(name, third_party):
    device, manifest = third_party(name)
    device.reset_counts()
    fs = judge.mounted(device)
    assert_matches(fs, manifest)
    with pytest.raises(OSError, match=f"LEAN {manifest['version']} is read-only") as refusal:
        fs.open("/new", "w")
    fs.umount()
    assert refusal.value.errno == 30 and device.writes == 0


def test_version_0_8_is_laid_out_as_0_7(third_party):
    device, manifest = third_party("lean07-1024")
    block = bytearray(1024)
    device.readblocks(32, block)
    block[8] = 8
    block[:4] = checksum(block[4:]).to_bytes(4, "little")
    device.writeblocks(32, block)
    assert_matches(judge.mounted(device), manifest)


@pytest.mark.parametrize("block_size", [512, 2048])
def test_version_0_2(block_size):
    device, content = lean_0_2(block_size)
    fs = judge.mounted(device)
    assert [entry[0] for entry in fs.ilistdir("/")] == ["scattered.bin", "link"]
    assert (fs.open("/scattered.bin", "rb").read(), fs.open("/link").read()) == (content, "shh")
    assert fs.stat("/scattered.bin")[7:9] == (0, 1_200_000_000) and fs.getlabel() == "Old"


def read_on_micropython(device, path, folder):
    code = f"""
import hashlib, os
from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
os.mount(LeanVfs(ImageDevice({str(save(device, folder / "old.img"))!r})), "/sd")
assert os.listdir("/sd")
print(hashlib.sha256(open("/sd" + {path!r}, "rb").read()).digest().hex())
"""
    return interpreter.output("-c", code).strip()


def test_version_0_2_on_micropython(tmp_path):
    device, content = lean_0_2()
    expected = hashlib.sha256(content).hexdigest()
    assert read_on_micropython(device, "/scattered.bin", tmp_path) == expected


@pytest.mark.parametrize("name", ["lean06-512", "lean07-1024", *CURRENT])
def test_the_authors_volumes_on_micropython(name, third_party, tmp_path):
    device, manifest = third_party(name)
    path, file = max(manifest["files"].items(), key=lambda item: item[1]["size"])
    assert read_on_micropython(device, path, tmp_path) == file["sha256"]
