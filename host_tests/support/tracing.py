"""Watching the core run, in order to interrupt it at a chosen point."""

import gc
import sys
from contextlib import contextmanager


@contextmanager
def traced(trace):
    """Show `trace` the core's frames, but no finaliser's: CPython drops what one of those raises.

    The collector waits meanwhile, so that earlier tests' garbage cannot move the chosen point.
    """

    def of_the_core(frame, event, argument):
        code = frame.f_code
        if "lean_mpy" in code.co_filename and code.co_name != "__del__":
            return trace(frame, event, argument)
        return None

    gc.disable()
    sys.settrace(of_the_core)
    try:
        yield
    finally:
        sys.settrace(None)
        gc.enable()
