"""Stands in for `_thread` on ports that have one thread, which never has to wait."""


class _NoLock:
    def acquire(self) -> None:
        """There is nobody to wait for."""

    release = acquire


allocate_lock = _NoLock


def get_ident() -> int:
    return 1
