"""A card's CID and CSD, and its CRCs, worked out bit by bit and apart from the driver's."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _divide(value: int, polynomial: int, width: int) -> int:
    for _ in range(8):
        value <<= 1
        if value >> width:
            value ^= polynomial
    return value


_CRC7 = [_divide(byte, 0x112, 8) for byte in range(256)]
_CRC16 = [_divide(byte << 8, 0x11021, 16) for byte in range(256)]


def crc7(data: "Any") -> int:
    """With the stop bit."""
    crc = 0
    for byte in data:
        crc = _CRC7[crc ^ byte]
    return crc | 1


def crc16(data: "Any") -> bytes:
    crc = 0
    for byte in data:
        crc = (crc & 0xFF) << 8 ^ _CRC16[crc >> 8 ^ byte]
    return bytes((crc >> 8, crc & 0xFF))


def _finish(value: int) -> bytes:
    body = value.to_bytes(16, "big")[:15]
    return body + bytes((crc7(body),))


def make_cid(serial: int) -> bytes:
    head = int.from_bytes(b"\x00LMSIMSD\x10", "big")
    return _finish(head << 56 | serial << 24 | 26 << 12 | 1 << 8)


def protected(csd: bytes) -> bytes:
    """The same CSD, with its temporary write protection set."""
    return _finish(int.from_bytes(csd, "big") | 1 << 12)


def make_scr(version2: bool) -> bytes:
    """Physical layer 1.10 or 2.00, no security, and a bus of one or four bits."""
    return bytes((2 if version2 else 1, 0x05)) + bytes(6)


def make_sd_status() -> bytes:
    """Speed class 10, and an allocation unit of 4 MiB."""
    return bytes(8) + b"\x04\x00\x90" + bytes(53)


def make_csd(high_capacity: bool, sectors: int) -> "tuple[bytes, int]":
    """Return the register, and the capacity that it can express, rounded down."""
    common = 0x0E << 112 | 0x32 << 96 | 0x5B5 << 84
    if high_capacity:
        units = sectors >> 10
        if not 0 < units <= 1 << 22:
            raise ValueError("an SDHC or SDXC card holds 512 KiB to 2 TiB")
        return _finish(common | 1 << 126 | 9 << 80 | (units - 1) << 48), units << 10
    for shift in range(2, 12):
        if 0 < sectors >> shift <= 4096:
            multiplier = min(shift - 2, 7)
            length = 9 + shift - 2 - multiplier
            size = ((sectors >> shift) - 1) << 62 | multiplier << 47
            return _finish(common | length << 80 | size), sectors >> shift << shift
    raise ValueError("an SDSC card holds 2 KiB to 4 GiB")
