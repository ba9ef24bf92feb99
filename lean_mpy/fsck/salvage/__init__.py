"""All that `leanfs rescue` needs of the core: finding a damaged volume, and what it still holds.

Nothing here writes, and none of it is installed on a board.
"""

from .contents import Contents, Item
from .traces import Traces
from .volumes import OtherFormat, Remains, open_remains

__all__ = ("Contents", "Item", "OtherFormat", "Remains", "Traces", "open_remains")
