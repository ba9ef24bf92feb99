"""ext2, which any Linux computer mounts: ``os.mount(Ext2Vfs(sd), "/sd")``.

It has no journal. Writes are ordered so that `e2fsck -p` can repair what a power cut leaves.
"""

from ..platform.runtime import const, load
from ..vfs.filesystem import Vfs
from .volume import Ext2Volume, open_volume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from ..lean.whole.target import Progress

__all__ = ("Ext2Vfs",)


class Ext2Vfs(Vfs):
    @staticmethod
    def mkfs(
        bdev: "Any",
        *,
        label: str = "",
        block_size: "int | None" = None,
        partition: "int | str | None" = None,
        uuid: "bytes | None" = None,
        progress: "Progress" = None,
    ) -> None:
        load("ext2.mkfs").mkfs(bdev, label, block_size, partition, uuid, progress)

    def _open_volume(self) -> Ext2Volume:
        return open_volume(self._bdev, self._partition, self._buffer_size, self._readonly)
