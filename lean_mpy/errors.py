"""POSIX error numbers. MicroPython's own errno module lacks half of them."""

from .platform.runtime import MICROPYTHON, const

EPERM = const(1)
ENOENT = const(2)
EIO = const(5)
EBADF = const(9)
EBUSY = const(16)
EEXIST = const(17)
ENODEV = const(19)
ENOTDIR = const(20)
EISDIR = const(21)
EINVAL = const(22)
EFBIG = const(27)
ENOSPC = const(28)
EROFS = const(30)
EMLINK = const(31)
ERANGE = const(34)
ENAMETOOLONG = const(36)
ENOTEMPTY = const(39)
ELOOP = const(40)
ENODATA = const(61)
EOPNOTSUPP = const(95)


def error(code: int, message: str = "") -> OSError:
    # mpremote parses the one-argument form; CPython sets errno only for two.
    return OSError(code, message) if message or not MICROPYTHON else OSError(code)
