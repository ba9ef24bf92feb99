"""An ESP32's heap grows by doubling. Once is too little for `LeanVfs`, and twice starves Wi-Fi."""

import io

from .runtime import const

_GROWTH = const(76_000)
_remnants: "list[bytes]" = []


def grow_heap_once() -> None:
    """A read allocates what it is asked for, and then shrinks to what it got.

    That remnant stops the new part of the heap from being given back before code has reached it.
    """
    try:
        _remnants.append(io.BytesIO(bytes(64)).read(_GROWTH))  # type: ignore
    except MemoryError:
        return  # It has grown already, or there is no such room to take.
