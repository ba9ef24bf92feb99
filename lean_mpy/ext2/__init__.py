"""ext2, which any Linux computer mounts: ``os.mount(Ext2Vfs(sd), "/sd")``.

It has no journal. Writes are ordered so that `e2fsck -p` can repair what a power cut leaves.
"""

from ..platform.loading import LoadedCode
from ..platform.runtime import const
from ..vfs.extended import Vfs
from .volume import Ext2Volume, open_volume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Progress
    from ..volume.volume import Volume

__all__ = ("Ext2Vfs",)


class Ext2Vfs(Vfs):
    @staticmethod
    def mkfs(
        bdev: "Device",
        *,
        label: str = "",
        block_size: "int | None" = None,
        partition: "int | str | None" = None,
        uuid: "bytes | None" = None,
        progress: "Progress" = None,
    ) -> None:
        with LoadedCode(borrowed=True):
            from .mkfs import mkfs

            mkfs(bdev, label, block_size, partition, uuid, progress)

    def _open_volume(self, old: "Volume | None") -> Ext2Volume:
        return open_volume(self._bdev, self._partition, self._buffer_size, self._readonly, old)
