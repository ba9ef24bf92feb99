"""`LeanVfs`: what users mount."""

from ..platform.loading import LoadedCode
from ..platform.runtime import const
from ..vfs.extended import Vfs
from ..vfs.filesystem import BUFFER_SIZE
from .mounting import open_volume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from ..platform.protocols import Device, Progress
    from ..volume.volume import Volume


class LeanVfs(Vfs):
    def __init__(
        self,
        bdev: "Device",
        *,
        partition: "int | None" = None,
        buffer_size: int = BUFFER_SIZE,
        verify: bool = False,
    ) -> None:
        """docs/api.md describes the options."""
        super().__init__(bdev, partition=partition, buffer_size=buffer_size)
        self._verify = verify

    @staticmethod
    def mkfs(
        bdev: "Device",
        *,
        label: str = "",
        block_size: "int | None" = None,
        extent_checksums: bool = False,
        partition: "int | str | None" = None,
        band_size: "int | None" = None,
        uuid: "bytes | None" = None,
        progress: "Progress" = None,
        probe: bool = False,
    ) -> None:
        """Format the device, or one partition of it. docs/api.md describes the options."""
        with LoadedCode(borrowed=True):
            from .mkfs import mkfs

            mkfs(
                bdev,
                label,
                block_size,
                extent_checksums,
                partition,
                band_size,
                uuid,
                progress,
                probe,
            )

    def _open_volume(self, old: "Volume | None") -> "Volume":
        volume = open_volume(self._bdev, self._partition, self._buffer_size, self._readonly, old)
        volume.verify = self._verify and volume.summed
        return volume
