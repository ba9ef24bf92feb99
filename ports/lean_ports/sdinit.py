"""Bringing an SD card up from any state: new, running, or stopped in the middle of a transfer.

`start` calls each stage, and a stage calls nothing that calls further, to spare the stack.
"""

from .crc import fold_crc16
from .runtime import const
from .sderrors import bad_response, read_failure

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from .sdspi import SDCard

_EIO = const(5)
_EACCES = const(13)
_ENODEV = const(19)
_ETIMEDOUT = const(110)

_GO_IDLE = const(0)
_CHECK_VOLTAGE = const(8)
_SEND_CSD = const(9)
_SEND_CID = const(10)
_STOP_READING = const(12)
_SEND_STATUS = const(13)
_SET_BLOCK_LENGTH = const(16)
_WRITE_ONE = const(24)
_START = const(41)
_APPLICATION = const(55)
_READ_OCR = const(58)
_CRC_ON = const(59)

_IDLE = const(0xFF)
_READ_TOKEN = const(0xFE)
_IN_IDLE = const(0x01)
_UNKNOWN_COMMAND = const(0x05)  # Illegal, and still in the idle state.
_STATUS_LOCKED = const(0x01)
_VOLTAGE_PATTERN = const(0x1AA)
_HIGH_CAPACITY = const(0x40)  # In the top byte of ACMD41's argument and of the OCR.

_INIT_BAUDRATE = const(400_000)
_FLOATING_MS = const(300)
_RESET_MS = const(100)
_START_MS = const(2000)  # The specification allows 1 s.
_TICKS_MASK = const(0x3FFFFFFF)
_SDHC_SECTORS = const(1 << 26)
_TAIL_SECTORS = const(2)


def start(card: "SDCard", any_card: bool) -> None:
    card._lost = True
    # An answer that came whole before the interruption still counts.
    doubtful = card._asked and not (card._answer[-1] == _IDLE and not card._status())
    card._answer[-1], card._asked = 0, True
    try:
        confirmed = _drain(card) and not doubtful
        response = _reset(card)
        if response != _IN_IDLE and card._power_cycle:
            confirmed = False
            card._power_cycle()
            _drain(card)
            response = _reset(card)
        if response != _IN_IDLE:
            hint = "noise on MISO: check the wiring and the clock"
            if response == _IDLE:
                hint = "no card, no power, or CS, SCK or MOSI is not connected"
            elif not response:
                hint = "MISO is held low: check its wiring, and the card's power"
            raise OSError(_ENODEV, "SD CMD0: saw 0x%02x (%s)" % (response, hint))
        version2 = _is_version2(card)
        write_crc = _wake(card, version2)
        by_sector = _is_addressed_by_sector(card, version2)
        csd, _ = _register(card, _SEND_CSD, write_crc)
        cid, sends_crc = _register(card, _SEND_CID, write_crc)
        if cid != card.cid and not any_card:
            raise OSError(_ENODEV, "SD: this is another card; mount again to use it")
        card.sectors = _sectors(csd)
    except OSError:
        card._give_up()
        raise
    finally:
        card._release()
    card.cid, card.csd, card.write_crc = cid, csd, write_crc
    card._read_crc = card._crc and sends_crc
    card._shift = 0 if by_sector else 9
    card._tail = card.sectors - _TAIL_SECTORS
    card._refuses_many = False
    if by_sector:
        card.kind = "SDHC" if card.sectors <= _SDHC_SECTORS else "SDXC"
    else:
        card.kind = "SDSC v2" if version2 else "SDSC v1"
    card._set_clock(card.baudrate)
    card._starts += 1
    if card._unconfirmed and not confirmed:
        card._give_up()
        card._lost = card._asked = False
        raise OSError(_EIO, "SD: the card was reset before it confirmed the last writes")
    card._unconfirmed = card._lost = card._asked = False


def _is_late(card: "SDCard", since: int, limit_ms: int) -> bool:
    if card._on_wait:
        card._on_wait()
    return (card._ticks() - since) & _TICKS_MASK > limit_ms


def _drain(card: "SDCard") -> bool:
    """End whatever transfer was interrupted, since CMD0 in the middle of one can destroy data.

    Returns whether the card was running, and has no error to report.
    """
    if hasattr(card._cs, "OUT"):
        card._cs.init(card._cs.OUT, value=1)  # type: ignore
    card._cs(1)
    card._set_clock(min(_INIT_BAUDRATE, card.baudrate))
    clocks = b"\xff" * 10
    card._spi.write(clocks)  # A card wants 74 clocks after power comes on.
    # A busy card pulls MISO low only while it is selected. A line that is low even now may
    # stay so until CMD0, or for ever, and is not worth the full wait unless we were writing.
    patient = card._get() == _IDLE or card._stream >= _WRITE_ONE
    card._stream = 0
    card._cs(0)
    for _ in range(52):  # The rest of a sector, which then fails its CRC.
        card._spi.write(clocks)
    if not card._wait(True, card._write_ms if patient else _FLOATING_MS):
        return False
    card._spi.write(b"\xfd\xff")
    card._wait(True, card._write_ms)
    card._command(_STOP_READING, 0)
    card._wait(True, card._read_ms)
    return not (card._command(_SEND_STATUS, 0) | card._get())


def _reset(card: "SDCard") -> int:
    """Returns the card's last response to CMD0."""
    since = card._ticks()
    while True:
        response = card._command(_GO_IDLE, 0)
        if response == _IN_IDLE or _is_late(card, since, _RESET_MS):
            return response


def _is_version2(card: "SDCard") -> bool:
    response = card._command(_CHECK_VOLTAGE, _VOLTAGE_PATTERN)
    if response == _UNKNOWN_COMMAND:
        return False
    card._spi.write(b"\xff\xff")
    echo = (card._get() & 0xF) << 8 | card._get()
    if response != _IN_IDLE or echo != _VOLTAGE_PATTERN:
        raise bad_response(_CHECK_VOLTAGE, response << 16 | echo)
    return True


def _wake(card: "SDCard", version2: bool) -> bool:
    """Take the card out of its idle state. Returns whether it now checks our CRCs."""
    write_crc = card._crc and card._command(_CRC_ON, 1) == _IN_IDLE
    since = card._ticks()
    while True:
        card._command(_APPLICATION, 0)
        card._get()  # Some cards turn busy here, perhaps a byte late.
        response = card._command(_START, _HIGH_CAPACITY << 24 if version2 else 0)
        if not response:
            break
        if response == _UNKNOWN_COMMAND and not version2:
            if _is_late(card, since, _RESET_MS):
                raise OSError(_ENODEV, "SD: this is an MMC card, which is not supported")
        elif _is_late(card, since, _START_MS):
            raise OSError(_ETIMEDOUT, "SD ACMD41: saw 0x%02x (the card never got ready)" % response)
    for _ in range(2):  # Some cards refuse it while idle, some once, and some always.
        write_crc = write_crc or (card._crc and not card._command(_CRC_ON, 1))
    response = card._command(_SEND_STATUS, 0)
    if card._get() & _STATUS_LOCKED and not response:
        raise OSError(_EACCES, "SD: the card is locked with a password")
    return write_crc


def _is_addressed_by_sector(card: "SDCard", version2: bool) -> bool:
    if version2:
        if (response := card._command(_READ_OCR, 0)) > _IN_IDLE:
            raise bad_response(_READ_OCR, response)
        top = card._get()
        card._spi.write(b"\xff\xff\xff")
        if top & _HIGH_CAPACITY:
            return True
    if response := card._command(_SET_BLOCK_LENGTH, 512):
        raise bad_response(_SET_BLOCK_LENGTH, response)
    return False


def _register(card: "SDCard", command: int, crc_is_on: bool) -> "tuple[bytes, bool]":
    """Return the register, and whether its CRC was right: with CRC off, it need not be."""
    if card._command(command, 0) or not card._wait(False, card._read_ms):
        raise bad_response(command, card._seen[0])
    if card._seen[0] != _READ_TOKEN:
        raise read_failure(card._seen[0])
    # Zeros in front leave a CRC as it is, so the kernel for whole sectors serves.
    padded = bytearray(512)
    received = memoryview(padded)[-18:]
    card._spi.readinto(received, _IDLE)
    register = bytes(received[:16])
    right = not fold_crc16(padded, 0)
    if crc_is_on and not right:
        raise OSError(_EIO, "SD CMD%d: bad CRC" % command)
    return register, right


def _bits(register: bytes, top: int, bottom: int) -> int:
    """Numbered as in the specification."""
    return int.from_bytes(register, "big") >> bottom & ((2 << (top - bottom)) - 1)


def _sectors(csd: bytes) -> int:
    version = _bits(csd, 127, 126)
    if version == 1:
        return (_bits(csd, 69, 48) + 1) << 10
    if version:
        raise OSError(_ENODEV, "SD CSD: version %d is not for SPI mode" % (version + 1))
    shift = _bits(csd, 49, 47) + 2 + _bits(csd, 83, 80) - 9
    return (_bits(csd, 73, 62) + 1) << shift
