"""Block devices for MicroPython. Any file system can use them."""

import os
import sys

if sys.implementation.name == "micropython" and __path__[0] not in "/.":
    # sdinit loads when a card must be restarted, which may be after a chdir.
    __path__ = os.getcwd().rstrip("/") + "/" + __path__  # type: ignore
