"""Volumes made by the format's own authors."""

import hashlib

import pytest

from lean_mpy.fsck import check
from support import judge, workloads
from support.model import DIRECTORY, FILE, SYMLINK, view

CURRENT = [
    "lean10-256-wideband",
    "lean10-4096-inline-ea",
    "lean10-512-floppy",
    "lean10-512-mbr-multiband",
    "lean10-ed-512-extext-journal",
    "lean10-ed-512-indirect",
]


def assert_matches(fs, manifest):
    seen = view(fs)
    of_kind = lambda kind: {p: v[3] for p, v in seen.items() if v[0] == kind}  # noqa: E731
    assert fs.getlabel() == manifest["label"]
    assert sorted(of_kind(DIRECTORY)) == sorted(manifest["dirs"])
    assert {p: t.decode() for p, t in of_kind(SYMLINK).items()} == manifest.get("symlinks", {})
    hashes = {p: hashlib.sha256(data).hexdigest() for p, data in of_kind(FILE).items()}
    assert hashes == {path: file["sha256"] for path, file in manifest["files"].items()}
    xattrs = {p: {n: x.decode() for n, x in v[2].items()} for p, v in seen.items() if v[2]}
    assert xattrs == manifest.get("xattrs", {})
    return seen


@pytest.mark.parametrize("name", CURRENT)
def test_reads_back_and_can_be_written(name, third_party):
    device, manifest = third_party(name)
    before = assert_matches(judge.mounted(device, True, verify=True), manifest)
    fs = judge.mounted(device)
    longest = max(manifest["files"], key=lambda path: manifest["files"][path]["size"])
    for path, mode in (("/new", "w"), ("/fit.bin", "a"), ("/one.txt", "w"), (longest, "a")):
        with fs.open(path, mode + "b") as file:
            file.write(workloads.blob(3000, b"n"))
    fs.setxattr("/abcd", "user.new", b"value")
    fs.rename("/docs/deep", "/deep")
    fs.remove("/block.bin")
    fs.umount()
    files = judge.assert_plain_lean(device).files
    for path in ("/fit.bin", longest):
        assert files[path.replace("/docs/deep", "/deep")].data == before[path][3] + workloads.blob(
            3000, b"n"
        )
    assert "/deep/er/still" in files and "/block.bin" not in files


@pytest.mark.parametrize("name", CURRENT)
def test_the_checker_finds_only_the_known_departures(name, third_party):
    device, manifest = third_party(name)
    expected = set()
    if any("backup" in departure for departure in manifest["departures"]):
        expected = {"unmarked", "free count"}
    elif manifest["geometry"]["journal_inode"]:
        expected = {"inode type", "map"}
    assert {finding.kind for finding in check(device)} == expected
    assert all(finding.repaired for finding in check(device, repair=True))
    judge.assert_plain_lean(device)
    assert_matches(judge.mounted(device, True), manifest)


def test_the_backup_superblock_is_never_allocated(third_party):
    device, _ = third_party("lean10-512-floppy")
    fs = judge.mounted(device)
    with pytest.raises(OSError, match="28"), fs.open("/fill", "ab") as file:
        while True:
            file.write(bytes(512))
    fs.umount()
    assert judge.assert_plain_lean(device).free == 0
