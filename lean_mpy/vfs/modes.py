"""The letters of a mode. As for `VfsFat`, each adds something, and unknown ones are ignored."""

from ..platform.runtime import const

READ = const(1)
WRITE = const(2)
CREATE = const(4)
APPEND = const(8)
REWRITE = const(16)
EXCLUSIVE = const(32)
BINARY = const(64)

_LETTERS = {
    "r": READ,
    "w": WRITE | CREATE | REWRITE,
    "a": WRITE | CREATE | APPEND,
    "x": WRITE | CREATE | EXCLUSIVE,
    "+": READ | WRITE,
    "b": BINARY,
}


def parse_mode(letters: str) -> int:
    if not isinstance(letters, str):
        raise TypeError("a mode must be str")
    mode = 0
    for letter in letters:
        mode = mode & ~BINARY if letter == "t" else mode | _LETTERS.get(letter, 0)
    return mode if mode & WRITE else mode | READ
