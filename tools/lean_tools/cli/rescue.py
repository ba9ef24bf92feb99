"""The command for a card that is too damaged to read, or too precious to repair."""

import os
from dataclasses import asdict

import click

from lean_mpy.fsck.salvage import Contents

from ..host.rescue import Rescue, Saved
from ..host.rescue_source import find_source
from ..host.trees import HostTree
from ..host.volumes import open_device
from ..problems import Problem
from ..terminal import human, progress_bar
from .common import PATH, as_json, command, dump, say

_STATES = ("whole", "partial", "unnamed")


@command("rescue /dev/sdb saved")
@click.argument("out", type=PATH)
@as_json
def rescue(image: str, partition: int | None, out: bytes, as_json: bool) -> int:
    """Copy all that can be found on a damaged LEAN card into OUT, a new directory.

    The card is never written to. The exit status is 1 if any file is partial or missing.
    """
    if os.path.lexists(out) and (not os.path.isdir(out) or os.listdir(out)):
        raise Problem(f"{os.fsdecode(out)} exists: name a new directory, or an empty one")
    with open_device(image) as device:
        with progress_bar("Searching") as progress:
            source = find_source(device, partition, progress)
        os.makedirs(out, exist_ok=True)
        with progress_bar("Rescuing") as progress:
            contents = Contents(source, progress)
            job = Rescue(HostTree(image), out)
            job.copy(contents)
    if as_json:
        missing = [{"path": path, "reason": reason} for path, reason in contents.missing]
        dump({"files": [asdict(file) for file in job.saved], "missing": missing})
    else:
        _summarise(job.saved, contents.missing)
    return int(bool(contents.missing) or any(file.faults for file in job.saved))


def _summarise(saved: list[Saved], missing: list[tuple[str, str]]) -> None:
    for file in saved:
        if file.state != "whole":
            say("; ".join([f"{file.state}: {file.path} ({human(file.size)})", *file.faults]))
    for path, reason in missing:
        say(f"missing: {path}: {reason}")
    if not saved:
        say("No files were found. Rescue cannot undo formatting.")
    groups = {state: [file.size for file in saved if file.state == state] for state in _STATES}
    counts = [f"{len(sizes)} {state} ({human(sum(sizes))})" for state, sizes in groups.items()]
    say(f"Files: {', '.join(counts)}.")
