"""For users' tests: run a logger on real MicroPython and a simulated card, and cut the power."""

from .board import SimulatedBoard
from .outcomes import CutFailure, Run, ScriptError, Sweep

__all__ = ("CutFailure", "Run", "ScriptError", "SimulatedBoard", "Sweep")
