"""The FUSE mount."""

import os
import shutil
import subprocess
import sys
import time

import pytest

from support.command import LEANFS, leanfs, sound


@pytest.mark.skipif(
    not (shutil.which("fusermount3") and os.access("/dev/fuse", os.W_OK)),
    reason="FUSE needs fuse3 and access to /dev/fuse",
)
@pytest.mark.parametrize("kind", ["lean", "ext2"])
def test_fuse(kind, tree):
    leanfs("mkfs", "c.img", "--size", "32M", "--type", kind)
    os.mkdir("mnt")

    def while_mounted(script, *options):
        server = subprocess.Popen(
            [LEANFS, "mount", *options, "c.img", "mnt"], stderr=subprocess.PIPE
        )
        try:
            while not os.path.ismount("mnt"):
                if server.poll() is not None:
                    said = server.stderr.read().decode()
                    assert "FUSE could not mount" in said, said
                    pytest.skip(said)
                time.sleep(0.05)
            subprocess.run(["bash", "-ec", script], check=True)
        finally:
            subprocess.run(["fusermount3", "-uq", "mnt"])
        said = server.communicate(timeout=30)[1]
        assert b"is mounted" in said and said.count(b"\n") == 1 and server.returncode == 0

    attribute = f"{sys.executable} -c \"import os; os.setxattr('twin', 'user.a', b'1')\""
    while_mounted(
        f"""cp -a tree mnt/copy; tar c tree | tar x -C mnt; cd mnt/copy
        {attribute if kind == "lean" else ""}
        touch -a logs/a.csv; touch logs/b.csv; test logs/b.csv -nt logs/a.csv
        git init -q; git add .; git -c user.name=t -c user.email=t@example.com commit -qm one
        git fsck --no-progress; test -z "$(git status --porcelain)"
        diff -r -x .git . ../../tree; diff -r ../tree ../../tree"""
    )
    while_mounted(
        "test $(stat -c %Y mnt/copy/logs/a.csv) = 1500000000; ! touch mnt/x", "--read-only"
    )
    if kind == "lean":
        assert sound("c.img").files["/copy/logs/b.csv"].xattrs == {"user.a": b"1"}
