"""Locks and thread identities, on ports with threads and without."""

from ..errors import EBUSY, error
from .runtime import MICROPYTHON

try:
    from _thread import allocate_lock, get_ident  # noqa: F401
except ImportError:
    from .unthreaded import allocate_lock, get_ident  # noqa: F401

if MICROPYTHON:
    from micropython import heap_lock, heap_unlock  # type: ignore

_BUSY = error(EBUSY, "re-entered from a callback")


def refuse_to_wait(owner: "int | None") -> None:
    """A lock is held. Raise EBUSY if waiting for it could hang: its holder may be underneath us.

    A hard interrupt comes anywhere, even before `owner` is set. It is known by its locked heap.
    """
    if MICROPYTHON:
        heap_lock()  # type: ignore
        if heap_unlock():  # type: ignore
            raise _BUSY
    if owner == get_ident():
        raise error(EBUSY, _BUSY.args[1])
