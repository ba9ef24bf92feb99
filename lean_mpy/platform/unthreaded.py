"""Stands in for `_thread` on ports that have one thread, which never has to wait."""


class Flag:
    held = False

    def acquire(self, wait: int = 1) -> bool:
        was_free, self.held = not self.held, True
        return was_free

    def release(self) -> None:
        self.held = False

    def locked(self) -> bool:
        return self.held


def allocate_lock() -> Flag:
    return Flag()


def get_ident() -> int:
    return 1
