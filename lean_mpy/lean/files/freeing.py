"""The journal's work: freeing a file that has lost its name, or the blocks beyond one's end."""

from ...layout.inode import FORK, INODE_SIZE, KIND_FORK, SIZE
from ...platform.runtime import const
from ..journal.commits import FREE, TRIM

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..volume import LeanVolume
    from .inode import Inode


def finish(volume: "LeanVolume", home: int, job: int, node: "Inode | None" = None) -> None:
    """Do one item of work, and any that it leads to.

    `node` is the one to FREE, if it is loaded. That spoils it, so it must have been retired.
    What is too damaged to free, or lies behind a bad sector, is left to the checker. Otherwise
    it would stop every later change.
    """
    blocks = volume.blocks
    if volume.cache.journal is None:
        volume.cache.commit()  # With no journal, order alone keeps a live file's blocks safe.
    while True:
        fork = 0
        try:
            if job == TRIM:
                node = volume.node(home)
                node.trim(node.blocks_for(node.size))
            else:
                if node is None:
                    node = volume.inode_class(volume, home)
                    node.read_map()
                volume.cache.begin(3)
                fork = release_fork(node)
                if not _is_one_piece(node):
                    blocks.put("<Q", home, SIZE, 0)
                    blocks.seal(home, INODE_SIZE)
                    node.kind = 0  # Its extents' checksums no longer matter.
                    node.trim(1)
                _release_inode(node)
        except OSError as fault:
            if not volume.is_lasting(fault):
                raise
        volume.unlist(home, job)
        if not fork:
            return
        home, node = fork, None


def _is_one_piece(node: "Inode") -> bool:
    """Whether its blocks follow the inode in one chunk, so that one step can free them all."""
    if node.block_count == 1:  # Then even a draft's spare has only its own block to free.
        return True
    node.locate(0)
    end = node.home + node.block_count
    in_one_chunk = end <= node.volume.allocator.chunk_end(node.home)
    return node.home == node.number and node.run_count == node.block_count and in_one_chunk


def _release_inode(node: "Inode") -> None:
    volume = node.volume
    volume.cache.begin(3)
    volume.allocator.release(node.home, node.block_count)
    if node.home == node.number:
        # Neither a repair nor a handle that comes back for this number may find an inode here.
        node.blocks.put("<Q", node.home, 0, 0)
        volume.cache.finish(node.blocks.sector(node.home))
    elif not node.blocks.down:
        volume.cache.discard(node.blocks.sector(node.home))


def load_fork(node: "Inode") -> "Inode | None":
    node.verify()
    number = node.blocks.get64(node.home, FORK)
    fork = node.volume.load(number) if number else None
    if fork is not None and fork.kind != KIND_FORK:
        raise node.blocks.damage("fork", number)
    return fork


def release_fork(node: "Inode") -> int:
    """Within a step, detach the fork. Return its number, listed as work, if no file shares it."""
    fork = load_fork(node)
    if fork is None:
        return 0
    node.set("<Q", FORK, 0)
    if fork.links() > 1:
        fork.add_links(-1)
        return 0
    node.volume.journal.add(fork.number, FREE)
    return fork.number
