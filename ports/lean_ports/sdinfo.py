"""A card's CID and CSD registers, decoded for people. Loaded by `SDCard.info`."""

from .sdspi import SDCard


def _text(raw: bytes) -> str:
    return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in raw)


def describe(card: SDCard) -> "dict[str, object]":
    cid = card.cid
    date = int.from_bytes(cid[13:15], "big")
    return {
        "kind": card.kind,
        "sectors": card.sectors,
        "write_protected": bool(card.csd[14] & 0x30),  # For good, or for now.
        "manufacturer": cid[0],
        "oem": _text(cid[1:3]),
        "product": _text(cid[3:8]),
        "revision": "%d.%d" % divmod(cid[8], 16),
        "serial": int.from_bytes(cid[9:13], "big"),
        "made": (2000 + (date >> 4 & 0xFF), date & 0xF),
    }
