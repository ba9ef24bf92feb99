"""Runs the examples in the manual, page by page, from the top down.

A page starts in an empty folder with `card.img`, which holds one log. A `python` block is a boot of
real MicroPython on a simulated Pico with that card. An `sh` block runs in bash, where `board:` is a
stand-in board that is logging, and every question is answered with yes. A comment on the line
before a block changes that:

    <!-- continues -->          it goes on from the previous `python` block, in the same boot
    <!-- on the PC -->          it is for CPython
    <!-- save as main.py -->    it is written to that file, for later blocks
    <!-- not run: REASON -->    only its syntax, and the options that it gives `leanfs`, are checked
"""

import os
import pty
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import click
import pytest

from lean_mpy import LeanVfs
from lean_ports.image import ImageDevice
from lean_tools.cli import leanfs
from lean_tools.testing import SimulatedBoard
from support.pty_board import LOGGER, PtyBoard

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("boards/**/*.md"))]
SLOW_PAGES = ("simulator.md", "converting.md")
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.M | re.S)
MARKER = re.compile(r"|continues|on the PC|save as [\w.]+|not run: .+")
THE_BOARD = re.compile(r"board:(?=\s)")


@dataclass
class Block:
    marker: str
    language: str
    code: str


def examples(page):
    blocks = []
    for block in (Block(*parts) for parts in BLOCK.findall(page.read_text())):
        assert MARKER.fullmatch(block.marker), block.marker
        if block.marker == "continues":
            previous = [earlier for earlier in blocks if earlier.language == "python"][-1]
            previous.code += block.code
        elif block.language in ("python", "sh") or block.marker:
            blocks.append(block)
    return blocks


def check_options(line):
    """Parsing alone runs nothing, and so reaches no board or card."""
    for command in re.findall(r"\bleanfs ([^|&>#]+)", line):
        name, *words = shlex.split(command)
        if not name.startswith("-"):
            chosen = leanfs.commands[name]
            chosen.make_parser(click.Context(chosen)).parse_args(words)


def run_in_shell(code, board):
    # An example must never reach a board or a card that is plugged into this machine.
    reaching = (
        r"/dev/(?!null|stdin)|board:\S|mpremote|leanfs (deploy|selftest)|sudo|\bpip\b|\bmake\b"
    )
    assert not re.search(reaching, re.sub("#.*", "", code)), f"mark this as not run:\n{code}"
    code = THE_BOARD.sub(board.name, code) if board else code
    ours, theirs = pty.openpty()
    os.write(ours, b"y\n" * 20)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", code],
        stdin=theirs,
        capture_output=True,
        text=True,
        env=os.environ | {"PATH": path},
    )
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 0, f"{code}\n{done.stdout}{done.stderr}"


@pytest.fixture
def card(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "boards/pico/sd_pins.py", ".")
    with ImageDevice("card.img", 64 << 20) as device:
        LeanVfs.mkfs(device)
        fs = LeanVfs(device)
        fs.mkdir("/logs")
        fs.open("/logs/000001-2026-01-01.csv", "w").write(
            "time,celsius\n2026-01-01 12:00:00,21.5\n"
        )
        fs.umount()
    return Path("card.img")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.thorough] * (page.name in SLOW_PAGES))
        for page in PAGES
        if examples(page)
    ],
)
def test_examples(page, card):
    with ExitStack() as stack:
        board = None
        for block in examples(page):
            if block.language == "python":
                compile(block.code, page.name, "exec")
            for line in block.code.splitlines() if block.language == "sh" else ():
                check_options(line)
            if block.marker.startswith("not run"):
                continue
            if block.marker.startswith("save as"):
                Path(block.marker.split()[-1]).write_text(block.code)
            elif block.language == "sh":
                if THE_BOARD.search(block.code):
                    board = board or stack.enter_context(
                        PtyBoard(".flash", shutil.copy(card, ".board.img"), LOGGER)
                    )
                    board.wait_until_logging()
                run_in_shell(block.code, board)
            else:
                Path("example.py").write_text(block.code)
                if block.marker == "on the PC":
                    run_in_shell("python example.py", None)
                else:
                    SimulatedBoard(card).run("example.py")


def test_the_first_example_is_safe_as_main_py(card):
    first = next(block for block in examples(ROOT / "README.md") if block.language == "python")
    Path("main.py").write_text(first.code)
    board = SimulatedBoard(card)
    board.run("main.py")
    board.run("main.py")
    assert board.read("/log.csv").count(b"\n") == 2 and board.listdir("/logs")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{target}#{anchor}"


def test_every_command_is_in_the_manual():
    manual = (ROOT / "docs/leanfs.md").read_text()
    assert [name for name in leanfs.commands if f"`{name}" not in manual] == []
