"""Stand-ins for the modules that a board's firmware has, and the unix port lacks or does otherwise.

Names and arguments are those of the rp2 and esp32 ports together. Where numbers differ, pins take
the Pico's.
"""

import sys

from .. import plan
from ..tasks import adapt_asyncio
from . import gc, machine, micropython, os, select, socket, thread, time, vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def install() -> None:
    adapt_asyncio()
    modules: Any = sys.modules
    modules["machine"] = modules["umachine"] = machine
    modules["time"] = modules["utime"] = time
    modules["os"] = modules["uos"] = os
    modules["vfs"] = vfs
    modules["gc"] = gc
    modules["micropython"] = micropython
    modules["_thread"] = thread
    if plan.flash or plan.uart:  # Otherwise a script may be waiting for the host's own streams.
        modules["select"] = modules["uselect"] = select
    if plan.flash:
        modules["socket"] = modules["usocket"] = socket


def replace_fat(kind: "Any") -> None:
    os.VfsFat = vfs.VfsFat = kind
