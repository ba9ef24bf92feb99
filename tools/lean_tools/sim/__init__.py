"""Simulated hardware: `card`, and the `board` around it. Tests drive them through `testing`."""

from .card import SimulatedCard
from .faults import Faults, PowerCut, Timing
from .memory import MemoryDevice

__all__ = ("Faults", "MemoryDevice", "PowerCut", "SimulatedCard", "Timing")
