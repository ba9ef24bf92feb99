"""Turning what went wrong into one line for a person."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class Problem(Exception):
    """A failure whose message says all that the user needs."""


def missing_extra(purpose: str, extra: str) -> Problem:
    command = f'{sys.executable} -m pip install "lean-mpy[{extra}]"'
    return Problem(f"{purpose} needs the [{extra}] extra: run `{command}`")


def advised(command: str, partition: int | None) -> str:
    """A command to name in an error. It must keep to the partition: `mkfs` would erase all."""
    return f"`leanfs {command}{f' --partition {partition}' if partition else ''}`"


@contextmanager
def about(path: bytes) -> Iterator[None]:
    """Name the path in an error, which the file system itself does not."""
    try:
        yield
    except OSError as fault:
        fault.filename = fault.filename or path
        raise


def host_errno(code: int) -> int:
    """The core raises Linux's numbers on every host."""
    no_attribute = getattr(errno, "ENOATTR", getattr(errno, "ENODATA", 61))
    local = {36: errno.ENAMETOOLONG, 39: errno.ENOTEMPTY, 40: errno.ELOOP, 95: errno.EOPNOTSUPP}
    return (local | {61: no_attribute}).get(code, code)


def is_gone(fault: BaseException) -> bool:
    """Whether the whole card has gone, so that every other file would fail too."""
    return isinstance(fault, OSError) and fault.errno == errno.ENODEV


def describe(fault: BaseException) -> str:
    if not isinstance(fault, OSError) or fault.errno is None:
        return str(fault) or type(fault).__name__
    standard = "No such attribute" if fault.errno == 61 else os.strerror(host_errno(fault.errno))
    reason = fault.strerror or standard
    return f"{os.fsdecode(fault.filename)}: {reason}" if fault.filename else reason


def printable(text: str) -> str:
    """Names on a card are untrusted: never send their control characters to a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
