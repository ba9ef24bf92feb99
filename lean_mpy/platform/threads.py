"""Locks and thread identities, on ports with threads and without."""

try:
    from _thread import allocate_lock, get_ident
except ImportError:
    from .unthreaded import allocate_lock, get_ident

__all__ = ("allocate_lock", "get_ident")
