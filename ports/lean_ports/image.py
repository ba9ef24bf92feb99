"""A block device in a file, on MicroPython and CPython."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from os import PathLike

    from .protocols import Buffer, Bytes

_IOCTL_SYNC = 3
_IOCTL_COUNT = 4
_IOCTL_SIZE = 5
_EIO = 5
_ENOENT = 2


class ImageDevice:
    """Opens the image at `path`. With `size`, a missing or shorter one is made that large."""

    def __init__(
        self,
        path: "str | bytes | PathLike[str]",
        size: "int | None" = None,
        *,
        sector_size: int = 512,
        readonly: bool = False,
    ) -> None:
        try:
            self._file = open(path, "rb" if readonly else "r+b")
        except OSError as fault:
            if fault.errno != _ENOENT or size is None or readonly:
                raise
            self._file = open(path, "w+b")
        length = self._file.seek(0, 2)
        if size is not None and length < size:
            self._file.seek(size - 1)  # Sparse, where the host can.
            self._file.write(b"\0")
            self._file.flush()
            length = size
        self._sector_size = sector_size
        self._sectors = length // sector_size
        if not readonly:  # A device with no writeblocks is how MicroPython says read-only.
            self.writeblocks = self._write

    def _seek(self, sector: int, buf: "Bytes") -> None:
        count, rest = divmod(len(buf), self._sector_size)
        if rest or sector < 0 or sector + count > self._sectors:
            raise OSError(_EIO, "not whole sectors within the image")
        self._file.seek(sector * self._sector_size)

    def readblocks(self, sector: int, buf: "Buffer") -> None:
        self._seek(sector, buf)
        if self._file.readinto(buf) != len(buf):
            raise OSError(_EIO, "short read from the image")

    def _write(self, sector: int, buf: "Bytes") -> None:
        self._seek(sector, buf)
        if self._file.write(buf) != len(buf):
            raise OSError(_EIO, "short write to the image")

    def ioctl(self, op: int, arg: int) -> int:
        if op == _IOCTL_SYNC and hasattr(self, "writeblocks"):
            self._file.flush()
        return (
            self._sectors if op == _IOCTL_COUNT else self._sector_size if op == _IOCTL_SIZE else 0
        )

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> "ImageDevice":
        return self

    def __exit__(self, kind: object, fault: object, traceback: object) -> None:
        self.close()
