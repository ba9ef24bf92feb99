"""For users' tests: run a logger on real MicroPython and a simulated card, and cut the power."""

from .board import SimulatedBoard
from .outcomes import Run, ScriptError

__all__ = ("Run", "ScriptError", "SimulatedBoard")
