"""The ring log: a small writer for a folder of LEAN files whose room was reserved once."""

from . import files  # noqa: F401  # It stays loaded, unlike opening.py, which uses it first.
from .log import Overwritten as Overwritten
from .log import RingLog as RingLog
