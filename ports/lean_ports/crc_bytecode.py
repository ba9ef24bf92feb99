"""CRCs in plain Python."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .protocols import Buffer, Bytes


def crc7(buf: "Bytes", start: int, end: int) -> int:
    """Return the byte that ends a command: the CRC, and the stop bit."""
    crc = 0
    for i in range(start, end):
        crc ^= buf[i]
        for _ in range(8):
            crc = (crc << 1 ^ 0x112) if crc & 0x80 else crc << 1
    return crc | 1


def fold_crc16(buf: "Buffer", start: int) -> int:
    """Return the CRC of the sector at buf[start]. The viper twin destroys the sector."""
    crc = 0
    for i in range(start, start + 512):
        x = crc >> 8 ^ buf[i]
        x ^= x >> 4
        crc = (crc << 8 ^ x << 12 ^ x << 5 ^ x) & 0xFFFF
    return crc


def copy_sector(target: "Buffer", at: int, source: "Bytes", start: int) -> None:
    target[at : at + 512] = memoryview(source)[start : start + 512]
