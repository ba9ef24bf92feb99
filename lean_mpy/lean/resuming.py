"""After an interrupted change of structure, open files go on in a new mount of the last commit."""

from ..layout.inode import FILE
from ..layout.journal import HALF_SEQUENCE
from ..layout.superblock import CLEAN
from ..platform.runtime import const
from .journal.commits import FREE

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .files.inode import Inode
    from .volume import LeanVolume


def take_over(volume: "LeanVolume", old: "LeanVolume") -> bool:
    """If this is interrupted too, it can be done again with another new mount."""
    if volume.disk.last_commit and volume.recovery and not volume.recovery.commit:
        return False  # Another implementation has been here, and left our journal as it was.
    is_older = (volume.journal.sequence - old.journal.sequence) & HALF_SEQUENCE
    if not old.recovery and (is_older or volume.superblock.state & CLEAN):
        return False  # We left it marked as in use, and with a commit that is no longer there.
    volume.syncs = old.syncs + 1
    for node in old.nodes:
        if not node.handles or node.kind != FILE or node.created_at >= old.cache.commits:
            continue
        is_publishing = old.publishing is not None and old.publishing.file is node
        draft = node.draft = old.publishing if is_publishing else node.draft
        _move(node, volume)
        volume.nodes.append(node)
        if draft is not None:
            draft.volume, draft.blocks = volume, volume.blocks
            spare = draft.spare
            if is_publishing and spare is None:  # The file may have lost sectors since.
                draft.held = draft.held[: -(-node.size & -volume.blocks.sector_size)]
            listed = spare is not None and volume.journal.lists(spare.home, FREE)
            if spare is not None and listed:
                _move(spare, volume)
            # Publishing leaves the spare with the old content's blocks, and a size of 0.
            if spare is not None and not (listed and spare.size >= max(draft.size, is_publishing)):
                if is_publishing and not draft.is_empty:
                    node.draft = old.publishing = None
                draft.spare = None
    if not old.recovery:
        volume.start_writing(True)
        volume.cache.commit()
        volume.restructuring = False  # That must not outlast this, into the caller's write.
    return True


def _move(node: "Inode", volume: "LeanVolume") -> None:
    keep = node.keep
    node.volume, node.blocks = volume, volume.blocks
    node.name, node.created_at = b"", -1
    node.read_map()
    node.keep = keep
