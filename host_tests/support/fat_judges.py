"""dosfstools and mtools, as judges of a FAT image."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

needs_them = pytest.mark.skipif(
    not (shutil.which("fsck.fat") and shutil.which("mcopy")), reason="needs dosfstools and mtools"
)


def run(*command):
    env = os.environ | {"LC_ALL": "C.UTF-8", "TZ": "UTC"}
    done = subprocess.run(command, capture_output=True, text=True, env=env, errors="replace")
    assert done.returncode == 0 and not done.stderr, done
    return done.stdout


def assert_clean(image):
    assert len(said := run("fsck.fat", "-n", image).splitlines()) == 2, said  # Name and totals.


def files_of(image):
    """Each file's content by its path, and None for each folder."""
    assert_clean(image)
    out = Path(image).with_suffix(".files")
    out.mkdir()
    run("mcopy", "-s", "-m", "-i", image, "::", out)
    return {
        path.relative_to(out).as_posix(): path.read_bytes() if path.is_file() else None
        for path in out.rglob("*")
    }
