"""Ways to stop a call in the middle: at a function, at a write, or by pulling the card."""

import errno
import itertools
from contextlib import contextmanager, suppress

from support import judge
from support.tracing import traced

OLD, NEW = b"O" * 5000, b"N" * 3000


def content(card, path):
    return judge.recover(card)[path][3]


@contextmanager
def stopping(fs, count, fault=KeyboardInterrupt):
    """Raise as the core enters its function number `count`. Yields a list that then holds it."""
    left, fired = [count], []

    def trace(frame, event, _):
        if frame.f_code.co_name != "__exit__" and not fs._guard.volume.cache.torn:
            left[0] -= 1
            if left[0] == -1:
                fired.append(frame.f_code.co_name)
                raise fault

    with traced(trace):
        yield fired


@contextmanager
def at_write(card, count, fault=KeyboardInterrupt, arrives=False):
    """The card raises at its write number `count`."""
    store, left = card.writeblocks, [count]

    def write(*args):
        left[0] -= 1
        if arrives or left[0] != -1:
            store(*args)
        if left[0] == -1:
            raise fault

    card.writeblocks = write
    with suppress(KeyboardInterrupt, OSError):
        yield
    card.writeblocks = store


@contextmanager
def pulled_at_read(card, count):
    load, reads = card.readblocks, itertools.count()

    def read(*args):
        if next(reads) >= count:
            raise OSError(errno.ENODEV)
        load(*args)

    card.readblocks = read
    with suppress(OSError):
        yield
    card.readblocks = load
