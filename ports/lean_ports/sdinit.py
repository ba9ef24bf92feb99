"""Bringing an SD card up from any state, and the rest of what sdspi.SDCard seldom needs."""

from .crc_bytecode import crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from .sdspi import SDCard

_EIO = 5
_ENODEV = 19
_ETIMEDOUT = 110

_GO_IDLE = 0
_CHECK_VOLTAGE = 8
_SEND_CSD = 9
_SEND_CID = 10
_STOP_READING = 12
_SEND_STATUS = 13
_SET_BLOCK_LENGTH = 16
_START = 41
_APPLICATION = 55
_READ_OCR = 58
_CRC_ON = 59

_IN_IDLE = 0x01
_ILLEGAL = 0x04
_VOLTAGE_PATTERN = 0x1AA
_HIGH_CAPACITY = 0x40  # In the top byte of ACMD41's argument and of the OCR.

_INIT_BAUDRATE = 400_000
_RESET_MS = 200
_START_MS = 2000  # The specification allows 1 s.
_TICKS_MASK = 0x3FFFFFFF
_SDHC_SECTORS = 1 << 26


def adopt(card: "SDCard") -> None:
    """A new mount: take whichever card is there. A sound one is not disturbed."""
    if not card._lost:
        card.ioctl(3, 0)
        card._lost = True
        card._select()
        card._lost = bool(_status(card))
        card._open(0, 0)
    if card._lost:
        card._give_up()
        card.baudrate = card._top_baudrate
        start(card, True)


def start(card: "SDCard", any_card: bool) -> None:
    card._lost = True
    asked_before, card._asked = card._asked, True
    try:
        confirmed = _drain(card) and not asked_before
        try:
            _reset(card)
        except OSError:
            if not card._power_cycle:
                raise
            card._power_cycle()
            confirmed = False
            _drain(card)
            _reset(card)
        _identify(card, any_card)
    except OSError:
        card._give_up()
        raise
    finally:
        card._cs(1)
        card._get()
    card._spi.init(baudrate=card.baudrate, polarity=0, phase=0, bits=8)
    if card._unconfirmed and not confirmed:
        card._give_up()
        card._lost = card._asked = False
        raise OSError(_EIO, "SD: the card was reset before it confirmed the last writes")
    card._unconfirmed = card._lost = card._asked = False


def _status(card: "SDCard") -> int:
    return card._command(_SEND_STATUS, 0) << 8 | card._get()


def _elapsed(card: "SDCard", since: int) -> int:
    return (card._ticks() - since) & _TICKS_MASK


def _settle(card: "SDCard", limit_ms: int) -> bool:
    since = card._ticks()
    while card._get() != 0xFF:
        if _elapsed(card, since) > limit_ms:
            return False
    return True


def _drain(card: "SDCard") -> bool:
    """End whatever transfer was interrupted, since CMD0 in the middle of one can destroy data.

    Returns whether the card was running, and has no error to report.
    """
    if hasattr(card._cs, "OUT"):
        card._cs.init(card._cs.OUT, value=1)
    card._cs(1)
    card._stream = 0
    card._spi.init(baudrate=min(_INIT_BAUDRATE, card.baudrate), polarity=0, phase=0, bits=8)
    card._spi.write(b"\xff" * 10)  # A card wants 74 clocks after power comes on.
    card._cs(0)
    card._spi.readinto(card._frame, 0xFF)  # The rest of a sector, which then fails its CRC.
    # Some cards hold MISO low until CMD0, so go on even if it never rises.
    if not _settle(card, card._write_ms):
        return False
    card._spi.write(b"\xfd\xff")
    _settle(card, card._write_ms)
    card._command(_STOP_READING, 0)
    _settle(card, card._read_ms)
    return not _status(card)


def _reset(card: "SDCard") -> None:
    since = card._ticks()
    seen = []
    while True:
        response = card._command(_GO_IDLE, 0)
        if response == _IN_IDLE:
            return
        if response not in seen:
            seen.append(response)
        if _elapsed(card, since) > _RESET_MS:
            break
    hint = "noise on MISO: check the wiring and the clock"
    if seen == [0xFF]:
        hint = "no card, no power, or CS, SCK or MOSI is not connected"
    elif seen == [0]:
        hint = "MISO is held low: check its wiring, and the card's power"
    shown = " ".join("0x%02x" % byte for byte in seen[:4])
    raise OSError(_ENODEV, "SD CMD0: saw %s (%s)" % (shown, hint))


def _require(card: "SDCard", command: int, argument: int, allowed: int = 0) -> None:
    response = card._command(command, argument)
    if response & ~allowed:
        raise OSError(_EIO, "SD CMD%d: saw 0x%02x" % (command, response))


def _word(card: "SDCard") -> bytearray:
    word = bytearray(4)
    card._spi.readinto(word, 0xFF)
    return word


def _identify(card: "SDCard", any_card: bool) -> None:
    response = card._command(_CHECK_VOLTAGE, _VOLTAGE_PATTERN)
    version2 = response != _IN_IDLE | _ILLEGAL
    if version2:
        echo = int.from_bytes(_word(card), "big")
        if response != _IN_IDLE or echo & 0xFFF != _VOLTAGE_PATTERN:
            raise OSError(_EIO, "SD CMD8: saw 0x%02x, then 0x%08x" % (response, echo))
    write_crc = card._crc and card._command(_CRC_ON, 1) == _IN_IDLE
    since = card._ticks()
    while True:
        card._command(_APPLICATION, 0)
        response = card._command(_START, _HIGH_CAPACITY << 24 if version2 else 0)
        if not response:
            break
        if _elapsed(card, since) > _START_MS:
            raise OSError(_ETIMEDOUT, "SD ACMD41: saw 0x%02x (the card never got ready)" % response)
    for _ in range(2):  # Some cards refuse it while idle, some once, and some always.
        write_crc = write_crc or (card._crc and not card._command(_CRC_ON, 1))
    by_sector = False
    if version2:
        _require(card, _READ_OCR, 0, _IN_IDLE)
        by_sector = bool(_word(card)[0] & _HIGH_CAPACITY)
    if not by_sector:
        _require(card, _SET_BLOCK_LENGTH, 512)
    csd, _ = _register(card, _SEND_CSD, write_crc)
    cid, sends_crc = _register(card, _SEND_CID, write_crc)
    if cid != card.cid and not any_card:
        raise OSError(_ENODEV, "SD: this is another card; mount again to use it")
    card.cid, card.csd, card.write_crc = cid, csd, write_crc
    card._read_crc = card._crc and sends_crc
    card._shift = 0 if by_sector else 9
    card.sectors = _sectors(csd)
    if by_sector:
        card.kind = "SDHC" if card.sectors <= _SDHC_SECTORS else "SDXC"
    else:
        card.kind = "SDSC v2" if version2 else "SDSC v1"


def _register(card: "SDCard", command: int, crc_is_on: bool) -> "tuple[bytes, bool]":
    """Return the register, and whether its CRC was right: with CRC off, it need not be."""
    _require(card, command, 0)
    data = bytearray(18)
    card._receive(data)
    right = crc16(data, 0, 18) == 0
    if crc_is_on and not right:
        raise OSError(_EIO, "SD CMD%d: bad CRC in %s" % (command, data.hex()))
    return bytes(data[:16]), right


def _bits(register: bytes, top: int, bottom: int) -> int:
    """Numbered as in the specification."""
    return int.from_bytes(register, "big") >> bottom & ((2 << (top - bottom)) - 1)


def _sectors(csd: bytes) -> int:
    version = _bits(csd, 127, 126)
    if version == 0:
        return (_bits(csd, 73, 62) + 1) << (_bits(csd, 49, 47) + 2 + _bits(csd, 83, 80) - 9)
    if version == 1:
        return (_bits(csd, 69, 48) + 1) << 10
    raise OSError(_ENODEV, "SD CSD: version %d is not for SPI mode" % (version + 1))


def describe(card: "SDCard") -> "dict[str, Any]":
    cid = card.cid

    def text(raw: bytes) -> str:
        return "".join(chr(byte) if 32 <= byte < 127 else "?" for byte in raw)

    return {
        "kind": card.kind,
        "sectors": card.sectors,
        "write_protected": bool(_bits(card.csd, 13, 12)),
        "manufacturer": cid[0],
        "oem": text(cid[1:3]),
        "product": text(cid[3:8]),
        "revision": "%d.%d" % (cid[8] >> 4, cid[8] & 15),
        "serial": _bits(cid, 55, 24),
        "made": (2000 + _bits(cid, 19, 12), _bits(cid, 11, 8)),
    }


def read_back(card: "SDCard", sector: int, buf: "Any") -> None:
    """Worn and counterfeit cards accept a write and drop it."""
    stored = bytearray(512)
    for at in range(0, len(buf), 512):
        card.readblocks(sector + (at >> 9), stored)
        if stored != bytes(memoryview(buf)[at : at + 512]):
            raise OSError(_EIO, "SD verify: sector %d reads back wrong" % (sector + (at >> 9)))
