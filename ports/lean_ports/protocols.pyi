"""What the drivers ask of the objects that they are given. Only the type checker reads this."""

from typing import Any, Protocol, TypeAlias

Buffer: TypeAlias = bytearray | memoryview
Bytes: TypeAlias = bytes | Buffer

class Bus(Protocol):
    """As `machine.SPI`."""

    def init(self, *, baudrate: int, polarity: int, phase: int, bits: int) -> None: ...
    def write(self, buf: Any, /) -> object: ...
    def write_readinto(self, source: Any, target: Any, /) -> object: ...
    def readinto(self, buf: Any, fill: int, /) -> object: ...

class ChipSelect(Protocol):
    """As `machine.Pin`, or any function that sets the line's level."""

    def __call__(self, level: int, /) -> object: ...
