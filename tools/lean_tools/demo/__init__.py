"""The README's demonstration."""

from collections.abc import Callable
from pathlib import Path

from ..problems import Problem
from ..testing import SimulatedBoard

_LOGGER = Path(__file__).with_name("logger.py")
_ROWS = 200


def demo(folder: Path, say: Callable[[str], object]) -> None:
    image, csv, stamp = folder / "card.img", folder / "log.csv", folder / ".leanfs-demo"
    if (image.exists() or csv.exists()) and not stamp.exists():
        raise Problem(f"{folder} holds a card.img or log.csv that the demo did not make")
    folder.mkdir(parents=True, exist_ok=True)
    stamp.touch()
    image.unlink(missing_ok=True)
    board = SimulatedBoard(image)

    say("Boot 1: real MicroPython, the SPI driver, and an empty simulated card")
    first = board.run(_LOGGER, cut_on_print=f"flushed {_ROWS}", cut_at_sector=1)
    lines = first.output.splitlines()
    flushed = sum(line.startswith("flushed") for line in lines)
    for line in (*lines[:3], "...", lines[-1]):
        say("  " + line)
    if not first.cut:
        raise Problem("the power was never cut")
    say("POWER CUT in the middle of the next write; the sector in flight is garbage")

    say("Boot 2")
    say("  " + board.run(_LOGGER).output.strip())
    csv.write_bytes(board.read("/log.csv"))
    numbers = [int(row.split(",")[0]) for row in csv.read_text().splitlines()]
    if numbers[:flushed] != list(range(1, flushed + 1)) or board.check():
        raise Problem(f"rows were lost or the volume is damaged: see {image}")
    say(f"All {flushed} flushed rows are there, and the checker finds nothing wrong.")
    say(f"Look at {csv} and {image} (try `leanfs info --map {image}`).")
