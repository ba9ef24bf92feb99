"""Block devices for MicroPython. Any file system can use them."""

import sys

if sys.implementation.name == "micropython":
    if sys.implementation.version[:2] < (1, 22):
        raise ImportError("lean_ports needs MicroPython 1.22 or later")
    if __path__[0] not in "/.":
        # `SDCard.info` loads its code when it is called, which may be after a chdir.
        import os

        __path__ = os.getcwd().rstrip("/") + "/" + __path__  # type: ignore
