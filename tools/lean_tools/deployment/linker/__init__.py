"""Links the board's many small modules into a few large ones, which load faster in less heap.

modules.py reads each module and folds its constants, units.py decides which go together, and
names.py rewrites what they call one another. Then compacting.py and attributes.py make the units
cheaper to load. It needs nothing but Python's standard library.
"""

from .modules import LinkError
from .units import link

__all__ = ("LinkError", "link")
