"""Run with `pytest`, or with `leanfs simulate logger --check test_logger.py`."""

from pathlib import Path

from lean_tools.testing import SimulatedBoard

LOGGER = Path(__file__).parent / "logger"


def prepare(board: SimulatedBoard) -> None:
    board.i2c[0x48] = {0x00: [b"\x15\x80", b"\xff\x00"]}  # 21.5 and -1 degrees, in turn.


def check(board: SimulatedBoard) -> None:
    numbers = [int(row.split(b",")[0]) for row in board.read("/sd/log.csv").splitlines()]
    assert numbers == list(range(1, len(numbers) + 1))
    assert int(board.read("/sd/count.txt").split()[0]) == len(numbers)


def test_it_logs_the_temperature(lean_board: SimulatedBoard) -> None:
    prepare(lean_board)
    lean_board.run(LOGGER, cut_after_seconds=2.5)
    assert lean_board.read("/sd/log.csv") == b"1,21.50\n2,-1.00\n3,21.50\n"


def test_it_survives_every_cut(lean_board: SimulatedBoard) -> None:
    prepare(lean_board)
    assert lean_board.sweep(LOGGER, seconds=2, check=check).rows_lost <= 1
