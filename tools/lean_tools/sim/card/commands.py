"""What a card does for each command that moves no sectors."""

from .registers import crc16, make_scr, make_sd_status, protected

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .protocol import Controller

ILLEGAL = 0x04
BAD_PARAMETER = 0x40
_STATUS_LOCKED = 0x01


def _packet(data: bytes) -> bytes:
    return b"\xff\xfe" + data + crc16(data)


def _status(controller: "Controller") -> bytes:
    """The second byte of an R2 response. Reading it clears its errors."""
    status, controller.status = controller.status, 0
    return bytes((status | (_STATUS_LOCKED if controller.card.faults.locked else 0),))


def _go_idle(controller: "Controller", argument: int) -> None:
    if controller.card.faults.ignore_cmd0:
        controller.card.faults.ignore_cmd0 -= 1
        return
    controller.in_spi_mode = True
    controller.busy_until = 0
    controller.reset()
    controller.respond()


def _start(controller: "Controller", argument: int) -> None:
    card = controller.card
    if controller.ready_at is None:
        controller.ready_at = card.now_us + card.timing.start_us
    welcome = card.kind != "sdhc" or (controller.voltage_checked and argument >> 30 & 1)
    if welcome and card.now_us >= controller.ready_at:
        controller.idle = False
    controller.respond()


def _start_mmc(controller: "Controller", argument: int) -> None:
    if controller.card.kind == "mmc":
        _start(controller, argument)
    else:
        controller.respond(ILLEGAL)


def _check_voltage(controller: "Controller", argument: int) -> None:
    if controller.card.kind in ("sdsc1", "mmc"):
        controller.respond(ILLEGAL)
    else:
        controller.voltage_checked = True
        controller.respond(0, (argument & 0xFFF).to_bytes(4, "big"))


def _send_csd(controller: "Controller", argument: int) -> None:
    card = controller.card
    controller.respond(0, _packet(protected(card.csd) if card.faults.write_protected else card.csd))


def _send_cid(controller: "Controller", argument: int) -> None:
    controller.respond(0, _packet(controller.card.cid))


def _stop(controller: "Controller", argument: int) -> None:
    flags = 0 if controller.transfer else ILLEGAL
    stuff = controller.output[controller.sent : controller.sent + 1] or b"\xff"
    controller.transfer = 0
    controller.say(stuff + controller.card.faults.junk_after_cmd12 + bytes((flags,)))


def _send_status(controller: "Controller", argument: int) -> None:
    controller.respond(0, _status(controller))


def _set_block_length(controller: "Controller", argument: int) -> None:
    controller.respond(0 if argument == 512 else BAD_PARAMETER)


def _application(controller: "Controller", argument: int) -> None:
    card = controller.card
    if card.kind == "mmc":
        controller.respond(ILLEGAL)
        return
    controller.application = True
    controller.busy_until = card.now_us + card.timing.cmd55_us
    controller.in_flight = None  # This busy is not a sector's.
    controller.respond()


def _read_ocr(controller: "Controller", argument: int) -> None:
    top = 0 if controller.idle else 0xC0 if controller.card.kind == "sdhc" else 0x80
    controller.respond(0, bytes((top, 0xFF, 0x80, 0)))


def _crc_on_off(controller: "Controller", argument: int) -> None:
    if controller.card.faults.refuse_cmd59:
        controller.card.faults.refuse_cmd59 -= 1
        controller.respond(ILLEGAL)
    else:
        controller.crc_on = bool(argument & 1)
        controller.respond()


def _send_sd_status(controller: "Controller", argument: int) -> None:
    controller.respond(0, _status(controller) + _packet(make_sd_status()))


def _send_scr(controller: "Controller", argument: int) -> None:
    controller.respond(0, _packet(make_scr(controller.card.kind != "sdsc1")))


COMMANDS = {
    0: _go_idle,
    1: _start_mmc,
    8: _check_voltage,
    9: _send_csd,
    10: _send_cid,
    12: _stop,
    13: _send_status,
    16: _set_block_length,
    55: _application,
    58: _read_ocr,
    59: _crc_on_off,
}
# After CMD55. Any other number then means what it always does.
APPLICATION_COMMANDS = {13: _send_sd_status, 41: _start, 51: _send_scr}
