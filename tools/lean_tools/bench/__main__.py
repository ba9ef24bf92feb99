"""Runs benchmarks, and prints their tables as Markdown."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from ..emulation import interpreter
from ..problems import Problem, missing_extra
from . import growth, pico, usb
from .table import Table, show

_KINDS = ("LEAN", "FAT", "littlefs")


def traffic(chart: Path | None) -> None:
    if chart and not importlib.util.find_spec("matplotlib"):
        raise missing_extra("drawing the chart", "chart")
    table: Table = {kind: {} for kind in _KINDS}
    for kind in _KINDS:
        lines = interpreter.output(
            Path(__file__).with_name("on_traffic.py"),
            kind,
            heap="128M",
        )
        table[kind] = {title: cost for title, _, cost in map(json.loads, lines.splitlines())}
    show("card ms", table)
    if chart:
        pyplot = importlib.import_module("matplotlib.pyplot")
        pyplot.rcParams["svg.fonttype"] = "none"
        _, axes = pyplot.subplots(figsize=(8, 6), layout="constrained")
        for i, (kind, costs) in enumerate(table.items()):
            places = [row + 0.27 * (i - 1) for row in range(len(costs))]
            axes.barh(places, costs.values(), 0.27, label=kind, log=True)
        axes.set_yticks(range(len(table["LEAN"])), table["LEAN"])
        axes.invert_yaxis()
        axes.set_xlabel("modelled card time in ms; shorter is better")
        axes.legend()
        pyplot.savefig(chart, metadata={"Date": None})


def laps() -> None:
    script = Path(__file__).with_name("on_laps.py")
    runs = {kind: interpreter.output(script, kind, heap="128M") for kind in _KINDS[:2]}
    show("slowest call, card ms", {kind: dict(json.loads(line)) for kind, line in runs.items()})


def copy() -> None:
    size = 10**9
    speeds = {}
    with tempfile.TemporaryDirectory() as folder:
        with open(Path(folder, "in"), "wb") as file:
            for _ in range(100):
                file.write(os.urandom(size // 100))
        for words in ("mkfs card --size 2G", "put card in /", "get card /in out"):
            start = time.monotonic()
            command = [sys.executable, "-m", "lean_tools", *words.split()]
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            speeds[words.split()[0]] = size / 1e6 / (time.monotonic() - start)
    show("1 GB file", {"MB/s": {name: speeds[name] for name in ("put", "get")}})


@click.command()
@click.argument(
    "names", nargs=-1, type=click.Choice(["traffic", "laps", "growth", "copy", "pico", "usb"])
)
@click.option("--chart", type=Path, help="Draw the traffic table; needs the [chart] extra.")
def main(names: tuple[str, ...], chart: Path | None) -> None:
    """docs/performance.md has the method."""
    try:
        for name in names:
            if name == "traffic":
                traffic(chart)
            elif name == "laps":
                laps()
            elif name == "copy":
                copy()
            elif name == "usb":
                show("USB drive", usb.table())
            else:
                for unit, table in growth.tables() if name == "growth" else pico.tables():
                    show(unit, table)
    except Problem as fault:
        raise click.ClickException(str(fault)) from None


main()
