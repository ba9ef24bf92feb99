"""A failed program's traceback, with what to do about it."""

import re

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
        r"OSError: \[Errno 19\] ENODEV$",
        "Unless it was made blank, the simulated card holds LEAN: mount it with "
        'os.mount(LeanVfs(sd), "/sd").',
    ),
    (
        r"OSError: (\[Errno 16\]|\(16,)",
        "A timer or pin callback used the card while the program was using it too. Let the "
        "callback keep the reading, and the main loop write it.",
    ),
    (
        r"OSError: \[Errno 2\] ENOENT",
        "Is the card mounted by then? A single script's other paths are the host's, and start in "
        "the image's folder: run the project's folder to have its files in the flash.",
    ),
)


def explain(traceback: str) -> str:
    text = _OUR_FRAME.sub("", traceback).replace(_OUR_PACKAGE, "").rstrip()
    for pattern, advice in _ADVICE:
        if found := re.search(pattern, text.rpartition("\n")[2]):
            return f"{text}\n{advice.format(*found.groups())}"
    return text
