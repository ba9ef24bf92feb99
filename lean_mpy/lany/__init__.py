"""LanyFS 1.4: ``os.mount(LanyVfs(sd), "/sd")``. The format has no defence against power cuts."""

from ..platform.loading import LoadedCode
from ..platform.runtime import const
from ..vfs.extended import Vfs
from .volume import LanyVolume, open_volume

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from ..platform.protocols import Device, Progress
    from ..volume.volume import Volume

__all__ = ("LanyVfs",)


class LanyVfs(Vfs):
    @staticmethod
    def mkfs(
        bdev: "Device",
        *,
        label: str = "",
        block_size: "int | None" = None,
        address_bytes: "int | None" = None,
        bad_blocks: "Iterable[int]" = (),
        partition: "int | str | None" = None,
        progress: "Progress" = None,
    ) -> None:
        with LoadedCode(borrowed=True):
            from .mkfs import mkfs

            mkfs(bdev, label, block_size, address_bytes, bad_blocks, partition, progress)

    def _open_volume(self, old: "Volume | None") -> LanyVolume:
        return open_volume(self._bdev, self._partition, self._buffer_size, self._readonly, old)
