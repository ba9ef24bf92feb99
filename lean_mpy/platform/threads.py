"""Stands in for `_thread` on ports without threads, where callbacks can still re-enter."""


class Lock:
    held = False

    def locked(self) -> bool:
        return self.held

    def __enter__(self) -> None:
        self.held = True

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        self.held = False


def allocate_lock() -> Lock:
    return Lock()


def get_ident() -> int:
    return 0
