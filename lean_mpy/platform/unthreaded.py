"""Stands in for `_thread` on ports that have one thread, which never has to wait."""


class NoLock:
    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        """There is nobody to let in."""


def allocate_lock() -> NoLock:
    return NoLock()


def get_ident() -> int:
    return 1
