"""Commands for a board, real or simulated."""

from pathlib import Path

import click

from ..deployment import deploy as deployment
from ..deployment import sources
from ..emulation.demo import demo as run_demo
from ..problems import Problem
from ..testing import ScriptError
from .common import command, say

port_option = click.option("--port", default="auto", help="As for `mpremote connect`.")


@command("deploy --board pico --port /dev/ttyACM0", image=False)
@click.option("--board", type=click.Choice(sources.board_names()), required=True)
@port_option
@click.option(
    "--with", "optional", type=click.Choice(sources.OPTIONAL), multiple=True, help="Another format."
)
@click.option("--overwrite", is_flag=True, help="Replace the board's main.py and sd_pins.py.")
def deploy(board: str, port: str, optional: tuple[str, ...], overwrite: bool) -> None:
    """Compile lean-mpy for the connected board, and copy it there with a logger."""
    deployment.deploy(board, port, optional, overwrite, say)


@command("selftest --port /dev/ttyACM0", image=False)
@port_option
def selftest(port: str) -> None:
    """Test a deployed board and its card, leaving the card's files as they are."""
    for line in deployment.selftest(port).splitlines():
        say(line)


@command("demo", image=False)
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="lean-demo")
def demo(folder: Path) -> None:
    """Log on real MicroPython, cut the power, and show that every flushed row survived."""
    try:
        run_demo(folder, say)
    except ScriptError as fault:
        raise Problem(f"MicroPython failed: {str(fault).strip().splitlines()[-1]}") from None
