"""From a device to a ring that is ready for rows. A board's heap gets this code back afterwards."""

from ..errors import EINVAL, EROFS, error
from ..layout.journal import BOTH_COMMITS
from ..platform.runtime import const
from ..storage.device import claim, let_go, start_device
from .card import last_opened
from .files import Files
from .mounting import mount

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import RingDevice


def open_ring(bdev: "RingDevice", path: str, count: int, file_size: int, header: bytes) -> Files:
    if file_size <= len(header):
        raise ValueError("file_size must be more than the header")
    if not hasattr(bdev, "writeblocks"):
        raise error(EROFS, "the block device cannot be written")
    claim(bdev, True)
    try:
        _supersede(bdev)
        start_device(bdev)
        files = Files(bdev, file_size)
        if _find_ring(files, mount(files.journal), path, count) != files.blocks:
            from .making import make_ring

            let_go(bdev, True)
            make_ring(bdev, files.card.first, path, count, file_size)
            claim(bdev, True)
            files = Files(bdev, file_size)
            if _find_ring(files, mount(files.journal), path, count) < files.blocks:
                raise error(EINVAL, "a ring log cannot use this card: format it with leanfs")
        if files.current.size and not _starts_with(files, header):
            files.rotate()
            files.journal.commit()
        last_opened[:] = [files.card]
        return files
    except BaseException:
        let_go(bdev, True)
        raise


def _supersede(bdev: "RingDevice") -> None:
    """A log that was left open on this device finds, at its next call, that it has lost it."""
    for card in last_opened:
        if card.bdev is bdev:
            card.identity, card.writes = bytes(len(card.identity)), -1


def _find_ring(files: Files, number: int, path: str, count: int) -> int:
    """From the root's inode on. Returns how many blocks its files hold; 0 if it is not there."""
    journal, folder, file = files.journal, files.folder, files.current
    for name in path.encode().split(b"/"):
        if name and number:
            folder.examine(number)
            folder.become(number)
            number = folder.scan(name)
    if not number:
        return 0
    folder.examine(number)
    folder.become(number)
    if folder.scan() != count or not folder.highest.strip(b"0"):
        return 0
    blocks = min(file.examine(folder.oldest), file.examine(folder.newest))
    file.become(folder.newest)
    journal.inode, journal.inode_loose_at = file.number, journal.commits + BOTH_COMMITS
    files.flushed = files.home_size = file.size
    return blocks


def _starts_with(files: Files, header: bytes) -> bool:
    card = files.card
    for at in range(0, len(header), card.size):
        if files.current.size < len(header):
            return False
        card.read(files.current.locate(at))
        if not card.spare.startswith(header[at : at + card.size]):
            return False
    return True
