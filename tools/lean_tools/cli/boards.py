"""Commands for a board, real or simulated."""

from pathlib import Path

import click

from ..demo import demo as run_demo
from ..deployment import catalogue, sources
from ..deployment import deploy as deployment
from ..problems import Problem
from ..testing import ScriptError
from .common import command, say

port_option = click.option("--port", default="auto", help="As for `mpremote connect`.")
with_option = click.option(
    "--with", "optional", type=click.Choice(sources.FORMATS), multiple=True, help="Another format."
)
drive_option = click.option(
    "--usb-drive", is_flag=True, help="Add the code that shows the logs as a USB drive."
)
_BOARD = click.Choice(sorted(catalogue.MODELS))
_GPIO = click.IntRange(0)


def _parts(formats: tuple[str, ...], usb_drive: bool) -> tuple[str, ...]:
    return (*formats, sources.USB_DRIVE) if usb_drive else formats


@command("deploy --cs 13", image=False)
@click.option("--board", type=_BOARD, help="If it is left out, the board is asked.")
@port_option
@with_option
@drive_option
@click.option("--sck", type=_GPIO, metavar="GPIO", help="The card's clock pin.")
@click.option("--mosi", type=_GPIO, metavar="GPIO", help="The pin for data to the card.")
@click.option("--miso", type=_GPIO, metavar="GPIO", help="The pin for data from the card.")
@click.option("--cs", type=_GPIO, metavar="GPIO", help="The card's chip select pin.")
@click.option("--overwrite", is_flag=True, help="Replace the board's main.py and sd_pins.py.")
def deploy(
    board: str | None,
    port: str,
    optional: tuple[str, ...],
    usb_drive: bool,
    overwrite: bool,
    **pins: int | None,
) -> None:
    """Compile lean-mpy for the connected board, and copy it there with a logger.

    A pin that is left out is the usual one for the board.
    """
    given = {role: pin for role, pin in pins.items() if pin is not None}
    deployment.deploy(board, port, _parts(optional, usb_drive), overwrite, say, given)


@command("bundle --board pico lib", image=False)
@click.argument("out", type=click.Path(file_okay=False, path_type=Path))
@click.option("--board", type=_BOARD, required=True)
@with_option
@drive_option
def bundle(out: Path, board: str, optional: tuple[str, ...], usb_drive: bool) -> None:
    """Write into the folder OUT what `deploy` would put in a board's /lib."""
    count = deployment.bundle(board, out, _parts(optional, usb_drive))
    say(f"Wrote {count} modules in {out}")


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
