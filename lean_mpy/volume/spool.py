"""Appends that come back to back, with no other call between, skip the cache's bookkeeping.

The cache lends a run of empty slots, the *spool*, for the sectors after a file's tail. Once it is
full it goes to the card in one command, and is filled again. Only if another call comes first does
`Node.appended` have the cache adopt what is waiting there.
"""

from builtins import len, min  # As globals, these are found five times faster.

from ..platform.kernels import copy
from ..platform.runtime import const
from .node import DIRECT_BYTES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Bytes
    from .node import Node


def spool(node: "Node", buf: "Bytes", waiting: int) -> int:
    """Append `buf` after the bytes that are `waiting`, and return how many are waiting then.

    It must fill the tail, and fit in the sectors `ahead`.
    """
    cache = node.blocks.cache
    done = node.room
    if done:
        node.append(buf, done)
    elif not waiting and len(buf) >= DIRECT_BYTES and not len(buf) % cache.size:
        _send(node, buf)
        return 0
    while done < len(buf):
        if not waiting:
            cache.finish(node.tail)
            cache.lend(node.ahead // cache.size)
        count = min(len(buf) - done, len(cache.spool) - waiting)
        copy(cache.spool, waiting, buf, done, count)
        done += count
        waiting += count
        if waiting == len(cache.spool):
            _send(node, cache.spool)
            waiting = 0
    return waiting


def _send(node: "Node", sectors: "Bytes") -> None:
    count = len(sectors)
    node.blocks.cache.write_direct(node.tail + 1, sectors)
    node.size += count  # First, for it tells an interrupted call that the spool is gone.
    node.tail += count >> node.blocks.sector_shift
    node.ahead -= count
    node.dirty = True
