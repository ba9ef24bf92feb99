import os
from pathlib import Path

import pytest

from support import workloads


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tree():
    Path("tree/logs/deep").mkdir(parents=True)
    Path("tree/logs/a.csv").write_text("1,2\n")
    Path("tree/logs/b.csv").write_text("3,4\n")
    Path("tree/logs/deep/ünï.bin").write_bytes(workloads.blob(200_000, b"u"))
    os.utime("tree/logs/a.csv", (5, 1_500_000_000))
    os.symlink("logs/a.csv", "tree/latest")
    os.link("tree/logs/b.csv", "tree/twin")
