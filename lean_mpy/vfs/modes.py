"""The letters of a mode. As for `VfsFat`, each adds something, and unknown ones are ignored."""

from ..platform.runtime import const

READ = const(1)
WRITE = const(2)
CREATE = const(4)
APPEND = const(8)
REWRITE = const(16)
EXCLUSIVE = const(32)
BINARY = const(64)


def parse_mode(letters: str) -> int:
    if not isinstance(letters, str):
        raise TypeError("a mode must be str")
    mode = BINARY if "b" in letters and letters.rfind("b") > letters.rfind("t") else 0
    if "r" in letters:
        mode |= READ
    if "w" in letters:
        mode |= WRITE | CREATE | REWRITE
    if "a" in letters:
        mode |= WRITE | CREATE | APPEND
    if "x" in letters:
        mode |= WRITE | CREATE | EXCLUSIVE
    if "+" in letters:
        mode |= READ | WRITE
    return mode if mode & WRITE else mode | READ
