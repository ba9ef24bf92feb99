"""How much room the journal's work will free, for a `statvfs` that comes before recovery."""

from ...layout.inode import FIRST_TABLE, NEXT, PREVIOUS
from ...platform.runtime import const
from ..journal.commits import TRIM
from .freeing import load_fork

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume
    from .inode import Inode


def blocks_due(volume: "LeanVolume") -> int:
    total = 0
    for item in volume.journal.work:
        home, job = divmod(item, 2)
        try:
            node = volume.inode_class(volume, home)
            node.read_map()
            if job == TRIM:
                total += _blocks_beyond(node, node.blocks_for(node.size))
                continue
            total += _blocks_beyond(node, 1) + 1
            fork = load_fork(node)
            if fork is not None and fork.links() <= 1:
                total += _blocks_beyond(fork, 1) + 1
        except OSError as fault:
            if not volume.is_lasting(fault):
                raise
    return total


def _blocks_beyond(node: "Inode", keep: int) -> int:
    """With the tables that only they need."""
    node.locate(keep - 1)
    count = node.block_count - keep
    table = node.table
    while following := node.blocks.get64(table or node.home, NEXT if table else FIRST_TABLE):
        table = node.enter(following, PREVIOUS, table)
        count += 1
    return count
