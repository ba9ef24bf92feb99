"""LEAN 1.0 behind the volume seam."""

from ..platform.runtime import const, load, unload
from ..vfs.filesystem import Vfs

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from ..volume.volume import Volume


class LeanVfs(Vfs):
    def __init__(self, bdev: "Any", *, verify: bool = False, **options: "Any") -> None:
        """Options are `partition` and `buffer_size`. `verify` tests extent checksums on read."""
        super().__init__(bdev, **options)
        self._verify = verify

    @staticmethod
    def mkfs(
        bdev: "Any",
        *,
        label: str = "",
        block_size: "int | None" = None,
        extent_checksums: bool = False,
        partition: "int | str | None" = None,
        band_size: "int | None" = None,
        uuid: "bytes | None" = None,
        progress: "Callable[[int, int], object] | None" = None,
    ) -> None:
        """Format the device, or one partition of it. docs/api.md describes the options."""
        load("lean.whole.mkfs").mkfs(
            bdev, label, block_size, extent_checksums, partition, band_size, uuid, progress
        )
        unload(
            "lean.whole.mkfs",
            "lean.journal.adoption",
            "lean.space.bitmap",
            "lean.whole.target",
            "lean.whole.identify",
        )

    def _open_volume(self) -> "Volume":
        return load("lean.mounting").open_volume(
            self._bdev, self._partition, self._buffer_size, self._readonly, self._verify
        )
