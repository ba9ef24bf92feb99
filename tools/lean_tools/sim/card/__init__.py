"""The simulated SD card: its bus, its commands and its flash."""

from .card import SimulatedCard

__all__ = ("SimulatedCard",)
