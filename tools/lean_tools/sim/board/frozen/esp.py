"""`esp`, which an ESP32's boot.py often imports to quieten the system's log."""


def osdebug(*args: object) -> None:
    pass
