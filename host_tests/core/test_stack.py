"""A Pico's stack holds about 29 Python calls, and the user's program needs some of them.

A workload seldom meets the worst case, where the deepest call also misses the cache and finds
that the card must be started again. So each stack that reaches a junction is joined to the longest
chain ever seen below it. Kernels call nothing and are not counted. `pytest -s` prints the chains.
"""

import functools
import gzip
import json
from pathlib import Path

import pytest

from lean_tools.deployment import bundle, sources
from support.frames import instrument
from support.judge import SOAK
from support.linked import run_with_only

LIMITS = {"linked": 17, "source": 17}
# What happens below these depends on the state of the volume, and not on who calls them.
JUNCTIONS = (".Cache.", ".Disk.", ".Node.seek", ".Extents.locate")
# If the workloads stop reaching these, the figure means less.
LANDMARKS = (".Index.", ".SummedInode.", ".Recovery.replay", ".Adoption.move", ".Adoption.adopt")


def observe(texts, folder):
    for name, text in texts.items():
        if not name.endswith(("_viper.py", "_bytecode.py")):
            text = instrument(name.removesuffix(".py").removesuffix("/__init__"), text)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    cards = []
    for packed in sorted((Path(__file__).parents[1] / "released").glob("*.gz")):
        cards.append(str(folder / packed.stem))
        Path(cards[-1]).write_bytes(gzip.decompress(packed.read_bytes()))
    done = run_with_only(folder, f"import deep; deep.main({cards!r})")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


def worst_chains(deepest, callees):
    """The longest chain from each call that a user made, longest first."""

    @functools.cache
    def below(name):
        if name == "device":
            return max(map(below, driver_calls), key=len)
        return [name, *max(map(below, sorted(callees[name])), key=len, default=[])]

    def continued(stack):
        if stack[-1] == "device" or any(junction in stack[-1] for junction in JUNCTIONS):
            return stack[:-1] + below(stack[-1])
        return stack

    driver_calls = [name for name in deepest if ".SDCard." in name and "__init__" not in name]
    chains = [max(map(continued, stacks.values()), key=len) for stacks in deepest.values()]
    return sorted(chains, key=len, reverse=True)


def test_a_rare_path_is_joined_to_the_deepest_stack():
    seen = {"f": {"m.Cache.read": ["f", "g", "m.Cache.read"]}, "d.SDCard.read": {"x": ["x"]}}
    callees = {"m.Cache.read": ["hit", "miss"], "hit": [], "miss": ["device"]}
    callees |= {"d.SDCard.read": ["start"], "start": []}
    assert worst_chains(seen, callees)[0] == "f g m.Cache.read miss d.SDCard.read start".split()


@pytest.mark.parametrize("build", LIMITS if SOAK else ["linked"])
@pytest.mark.thorough
def test_no_call_can_go_deeper_than_the_docs_say(build, tmp_path):
    if build == "linked":
        texts = bundle.linked_sources()
    else:
        texts = {name: path.read_text() for name, path in sources.package_files().items()}
    deepest, callees = observe(texts, tmp_path)
    for part in JUNCTIONS + LANDMARKS:
        assert any(part in name for name in callees), part
    chains = worst_chains(deepest, callees)
    lines = [f"{len(c)}: " + " > ".join(name.partition(".")[2] for name in c) for c in chains]
    print("", *lines[:25], sep="\n")
    assert len(chains[0]) <= LIMITS[build], lines[0]
