"""A failed program's traceback, with what to do about it."""

import re
from dataclasses import dataclass

_OUR_FRAME = re.compile(r'  File "[^"]*lean_tools/sim/board/[^"]*", line .*\n')
_OUR_PACKAGE = "lean_tools.sim.board.firmware."
_PREPARE = "For leanfs simulate, do that in `def prepare(board)`, in the file that --check names."
_ADVICE = (
    (
        r"ImportError: no module named '(\w+)",
        "Put {0}.py in the program's folder or its lib/. If it is part of the firmware, or drives "
        'hardware that is not simulated, supply a stand-in: board.modules["{0}"] = "its source". '
        + _PREPARE,
    ),
    (
        r"(?:module '\w+' has no attribute '|can't import name )(\w+)",
        "If {0} belongs to the firmware, the simulated board lacks it: docs/simulator.md lists "
        "what it has.",
    ),
    (
        r"incompatible \.mpy",
        "That .mpy file was compiled for a board: put its .py source in the folder instead.",
    ),
    (
        r"SD CMD0: saw 0xff",
        "The card did not answer. If the test gives SimulatedBoard a `cs`, make it the program's "
        "chip select or leave it out.",
    ),
    (r"no I2C device at", _PREPARE),
    (
        r"OSError: (\[Errno 16\]|\(16,)",
        "A timer or pin callback used the card while the program was using it too. Let the "
        "callback keep the reading, and the main loop write it.",
    ),
)


@dataclass(frozen=True)
class Setting:
    """What the program was, and how far it got."""

    is_script: bool
    mounts: list[str]
    is_fat: bool


def _about_files(error: str, setting: Setting) -> str:
    if error.endswith("[Errno 19] ENODEV") and not setting.mounts:
        if setting.is_fat:
            return "FAT finds no file system on the card."
        return "The card does not hold FAT. To mount LEAN, say os.mount(LeanVfs(sd), path)."
    if not error.startswith("OSError: [Errno 2] ENOENT"):
        return ""
    if setting.mounts:
        found = (
            f"The card is at {setting.mounts[-1]}, and starts empty. Does the program make that?"
        )
    else:
        found = "Is the card mounted by then?"
    if setting.is_script:
        found += (
            " A single script's other paths are the host's, and start in the image's folder: run"
            " the project's folder to have its files in the flash."
        )
    return found


def explain(traceback: str, setting: Setting) -> str:
    text = _OUR_FRAME.sub("", traceback).replace(_OUR_PACKAGE, "").rstrip()
    error = text.rpartition("\n")[2]
    for pattern, advice in _ADVICE:
        if found := re.search(pattern, error):
            return f"{text}\n{advice.format(*found.groups())}"
    return f"{text}\n{_about_files(error, setting)}".rstrip()


def for_timeout(has_an_end: bool, may_be_writing: bool) -> str:
    if not has_an_end:
        return "If it is meant to run for ever, end the run with cut_after_seconds."
    less = "ask for fewer simulated seconds, or a longer timeout."
    if may_be_writing:
        return f"If it writes without pausing, {less}"
    stuck = "Simulated time stands still in a `for` loop that only computes."
    return f"It was not writing. {stuck} If it has none, {less}"
