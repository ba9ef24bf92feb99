"""Installing lean-mpy gives pytest the fixture `lean_board`."""

from pathlib import Path

import pytest

from .testing import SimulatedBoard


@pytest.fixture
def lean_board(tmp_path: Path) -> SimulatedBoard:
    """A simulated board with a newly formatted 64 MiB card."""
    return SimulatedBoard(tmp_path / "card.img")
