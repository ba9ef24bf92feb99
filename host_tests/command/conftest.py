import os
from pathlib import Path

import pytest

from support import workloads


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def compiled_once(tmp_path_factory, monkeypatch):
    """Where bytecode is not kept, compiling would be half of what each `leanfs` costs."""
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.getbasetemp() / "bytecode"))


@pytest.fixture
def tree():
    Path("tree/logs/deep").mkdir(parents=True)
    Path("tree/logs/a.csv").write_text("1,2\n")
    Path("tree/logs/b.csv").write_text("3,4\n")
    Path("tree/logs/deep/ünï.bin").write_bytes(workloads.blob(200_000, b"u"))
    os.utime("tree/logs/a.csv", (5, 1_500_000_000))
    os.symlink("logs/a.csv", "tree/latest")
    os.link("tree/logs/b.csv", "tree/twin")
