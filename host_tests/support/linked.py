"""Running MicroPython with nothing of the board's code in reach but one /lib folder."""

from pathlib import Path

import lean_tools
from lean_tools.emulation import interpreter

TESTS = Path(__file__).parents[1]
_TEST_CODE = (TESTS / "board", TESTS, Path(lean_tools.__file__).parents[1])


def unix_mpy():
    """The unix port's `sys.implementation._mpy`."""
    return int(interpreter.output("-c", "import sys; print(sys.implementation._mpy)"))


def run_with_only(lib, code, timeout=3600):
    # The whole path is replaced, since it begins with the working directory: the checkout.
    path = [".frozen", *map(str, (lib, *_TEST_CODE))]
    return interpreter.run("-c", f"import sys; sys.path[:] = {path!r}\n{code}", timeout=timeout)
