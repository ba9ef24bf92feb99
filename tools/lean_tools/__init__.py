"""Host tools for lean-mpy. Only `sim` also runs on MicroPython."""
