"""Runs on MicroPython: the board around a user's program. `lean_tools.testing` starts it.

Each boot is one process. It reads a plan, and sends notes back among the lines that it prints.
"""

NOTE_MARK = "\0lean:"  # Starts a note, which is a JSON list and a newline.
