"""The FUSE mount."""

import ctypes
import errno
import gzip
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from lean_tools.host.volumes import device_of, opened
from support.command import LEANFS, leanfs, sound
from support.pty_board import PtyBoard

pytestmark = pytest.mark.skipif(
    not (shutil.which("fusermount3") and os.access("/dev/fuse", os.W_OK)),
    reason="FUSE needs fuse3 and access to /dev/fuse",
)

AT_FDCWD, RENAME_NOREPLACE, RENAME_EXCHANGE = -100, 1, 2


@contextmanager
def mounted(image, *options, stop=None, **env):
    """Yields what the command said until it was ready."""
    os.makedirs("mnt", exist_ok=True)
    server = subprocess.Popen(
        [LEANFS, "mount", *options, image, "mnt"],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | env,
    )
    try:
        said = ""
        while "Press Ctrl-C" not in said:
            if not (line := server.stderr.readline()):
                assert "FUSE could not mount" in said, said
                pytest.skip(said)
            said += line
        assert os.path.ismount("mnt")
        yield said
        if stop:
            server.send_signal(stop)
            server.wait(30)
            assert not os.path.ismount("mnt")
    finally:
        subprocess.run(["fusermount3", "-uq", "mnt"])
    assert (server.communicate(timeout=30)[1], server.returncode) == ("", 0)


def shell(script):
    subprocess.run(["bash", "-ec", script], check=True)


@pytest.mark.parametrize("kind", ["lean", "ext2"])
def test_everyday_programs(kind, tree):
    leanfs("mkfs", "c.img", "--size", "32M", "--type", kind)
    attribute = f"{sys.executable} -c \"import os; os.setxattr('twin', 'user.a', b'1')\""
    with mounted("c.img"):
        shell(
            f"""cp -a tree mnt/copy; tar c tree | tar x -C mnt; cd mnt/copy
            {attribute if kind == "lean" else ""}
            echo old > ../again; echo new > ../again; test $(cat ../again) = new
            touch -a logs/a.csv; touch logs/b.csv; test logs/b.csv -nt logs/a.csv
            git init -q; git add .; git -c user.name=t -c user.email=t@example.com commit -qm one
            git fsck --no-progress; test -z "$(git status --porcelain)"
            diff -r -x .git . ../../tree; diff -r ../tree ../../tree"""
        )
    with mounted("c.img", "--read-only", stop=signal.SIGTERM):
        shell("test $(stat -c %Y mnt/copy/logs/a.csv) = 1500000000; ! touch mnt/x")
    if kind == "lean":
        assert sound("c.img").files["/copy/logs/b.csv"].xattrs == {"user.a": b"1"}


@pytest.mark.parametrize("order", [1, -1])
def test_a_name_is_found_in_either_normal_form(order):
    stored, typed = ["caf\u00e9", "cafe\u0301"][::order]
    leanfs("mkfs", "c.img", "--size", "1M")
    with mounted("c.img"):
        shell(
            f"""cd mnt; mkdir {stored}; echo 1 > {stored}/{stored}; echo 2 >> {typed}/{typed}
            ln {typed}/{typed} {typed}/hard; ln -s {typed} {typed}/soft
            test "$(cat {typed}/soft | xargs)" = "1 2"; test $(readlink {stored}/soft) = {typed}
            echo 3 > new; mv new {typed}/{typed}; test $(cat {stored}/{stored}) = 3
            touch {stored}x; cat {typed}x; rm {stored}x; echo 4 > {typed}x; rm {stored}x"""
        )
        with open(f"mnt/{typed}/{typed}"), pytest.raises(OSError, match="busy"):
            os.rename(f"mnt/{typed}/{stored}", f"mnt/{typed}/{typed}")
        os.rename(f"mnt/{stored}", f"mnt/{typed}")
    files = sound("c.img").files
    assert set(files) == {f"/{typed}{rest}" for rest in ("", f"/{stored}", "/hard", "/soft")}
    assert files[f"/{typed}/{stored}"].data == b"3\n"


def test_an_exchange_is_refused_and_loses_nothing():
    def rename(old, new, flags):
        failed = ctypes.CDLL(None, use_errno=True).renameat2(AT_FDCWD, old, AT_FDCWD, new, flags)
        return failed and ctypes.get_errno()

    leanfs("mkfs", "c.img", "--size", "1M")
    with mounted("c.img"):
        shell("echo a > mnt/a; echo b > mnt/b")
        assert rename(b"mnt/a", b"mnt/b", RENAME_EXCHANGE) == errno.EINVAL
        assert rename(b"mnt/a", b"mnt/b", RENAME_NOREPLACE) == errno.EEXIST
        assert rename(b"mnt/a", b"mnt/c", RENAME_NOREPLACE) == 0
    files = sound("c.img").files
    assert {path: files[path].data for path in files} == {"/c": b"a\n", "/b": b"b\n"}


@pytest.mark.skipif(os.getuid(), reason="only root can mount for another user")
def test_a_mount_under_sudo_belongs_to_that_user_alone():
    def run_as(uid, script):
        done = subprocess.run(["sh", "-ec", script], user=uid, group=uid, capture_output=True)
        return (done.stdout + done.stderr).decode()

    leanfs("mkfs", "c.img", "--size", "1M")
    os.chmod(".", 0o755)
    with mounted("c.img", SUDO_UID="4001", SUDO_GID="4002"):
        assert run_as(4001, "echo 1 > mnt/a; cat mnt/a; stat -c %u:%g mnt/a") == "1\n4001:4002\n"
        for script in ("cat mnt/a", "rm -f mnt/a", "ls mnt", "touch mnt/b"):
            assert "Permission denied" in run_as(4003, script)
    assert list(sound("c.img").files) == ["/a"]


def test_what_cannot_be_written_is_mounted_read_only(tree):
    leanfs("mkfs", "c.img", "--size", "1M", "--from", "tree")
    Path("c.gz").write_bytes(gzip.compress(Path("c.img").read_bytes()))
    with mounted("c.gz") as said:
        assert said.startswith("c.gz is mounted read-only on mnt, because it is compressed")
        assert "unpack" not in said
        shell("diff -r tree mnt; ! touch mnt/x")


def test_a_board_is_mounted_until_ctrl_c(tree):
    leanfs("mkfs", "c.img", "--size", "1M")
    with PtyBoard("flash", "c.img") as board:
        with mounted(board.name, stop=signal.SIGINT):
            shell("cp tree/twin mnt; cmp tree/twin mnt/twin")
        board.wait_for(lambda: board.boots == 2)
    assert sound("c.img").files["/twin"].data == b"3,4\n"


def test_macos_numbers_its_flags_and_special_times_differently(monkeypatch):
    from lean_tools.host import fuse

    no_follow, create, replace, now, omit = 1, 2, 4, -1, -2
    leanfs("mkfs", "c.img", "--size", "1M")
    monkeypatch.setattr(fuse.mfusepy, "fuse_get_context", lambda: (0, 0, 0))
    with opened("c.img", None, writable=True) as fs:
        monkeypatch.setattr(fuse, "sys", SimpleNamespace(platform="darwin"))
        mount = fuse.Mount(fs, device_of(fs), 0, 0, print)
        fs.open("/a", "w").close()
        mount.utimens("/a", (5_000_000_000, 7_000_000_000))
        mount.utimens("/a", (now, omit))
        assert fs.times_ns("/a")[0] > 10**18 and fs.times_ns("/a")[1] == 7_000_000_000
        for value, flags in ((b"1", create), (b"2", replace), (b"3", no_follow)):
            mount.setxattr("/a", "user.x", value, flags)
        with pytest.raises(OSError, match="exists"):
            mount.setxattr("/a", "user.x", b"4", create)
        assert fs.getxattr("/a", "user.x") == b"3"
