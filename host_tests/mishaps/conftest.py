import pytest

from lean_mpy import LeanVfs
from support import judge, sweep
from support.stopping import OLD


@pytest.fixture(scope="module")
def prepared():
    """A small card with two files. Tests copy it."""
    card = sweep.Card(1 << 20)
    LeanVfs.mkfs(card)
    fs = judge.mounted(card)
    for path in ("/old", "/other"):
        fs.open(path, "wb").write(OLD)
    fs.umount()
    return card
