"""Simulated cards for tests, on CPython and MicroPython. docs/simulator.md has examples."""

from .card import SimulatedCard
from .faults import Faults, PowerCut, Timing
from .memory import MemoryDevice

__all__ = ("Faults", "MemoryDevice", "PowerCut", "SimulatedCard", "Timing")
