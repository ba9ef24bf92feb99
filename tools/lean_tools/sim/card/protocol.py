"""The SPI-mode protocol, from the card's side, from power-on until it loses power."""

from .commands import APPLICATION_COMMANDS, BAD_PARAMETER, COMMANDS, ILLEGAL
from .registers import crc7, crc16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .card import SimulatedCard

_BAD_CRC = 0x08
_BAD_ADDRESS = 0x20

_ONE_TOKEN = 0xFE
_MANY_TOKEN = 0xFC
_STOP_TOKEN = 0xFD
_ECC_FAILED = 0x04
_OUT_OF_RANGE = 0x08
_ACCEPTED = 0xE5
_CRC_REJECTED = 0xEB
_WRITE_REJECTED = 0xED

_STATUS_PROTECTED = 0x20
_STATUS_OUT_OF_RANGE = 0x80

_FRAME = 514
_WHILE_IDLE = (0, 1, 8, 41, 55, 58, 59)
_INIT_BAUDRATE = 400_000
_IOCTL_SYNC = 3


class Controller:
    def __init__(self, card: "SimulatedCard") -> None:
        self.card = card
        self.clocks = 0
        self.in_spi_mode = False
        self.busy_until = 0.0
        self.output = b""
        self.sent = 0
        self.command = bytearray()
        self.in_flight: int | None = None  # The sector that a loss of power would tear.
        self.reset()

    def reset(self) -> None:
        self.idle = True
        self.crc_on = self.application = self.voltage_checked = False
        self.ready_at: float | None = None
        self.transfer = 0  # The read or write command under way.
        self.sector = self.status = 0
        self.data_at = 0.0
        self.frame: bytearray | None = None

    def tear(self) -> None:
        card = self.card
        if self.in_flight is not None and (self.transfer == 25 or card.now_us < self.busy_until):
            card.flash.tear(self.in_flight)
        card.device.ioctl(_IOCTL_SYNC, 0)
        self.in_flight = None

    def deselect(self) -> None:
        self.command = bytearray()
        if self.card.faults.cs_aborts and (self.transfer or self.sent < len(self.output)):
            self.card.violation("CS rose during a transfer")
            self.transfer = 0
            self.frame = None
            self.say(b"")

    def bulk(self, sent: bytes, start: int, end: int) -> bytes:
        """Move the plain middle of a sector at once. Returns the reply to as much as it took."""
        if self.frame is not None:
            count = max(min(end - start, _FRAME - 1 - len(self.frame)), 0)
            self.frame += sent[start : start + count]
            return b"\xff" * count
        count = min(end - start, len(self.output) - self.sent)
        if count < 16 or self.command or sent[start : start + count] != b"\xff" * count:
            return b""
        self.sent += count
        return self.output[self.sent - count : self.sent]

    def exchange(self, byte: int) -> int:
        busy = self.card.now_us < self.busy_until
        if self.sent == len(self.output) and self.transfer in (17, 18):
            if self.card.now_us >= self.data_at:
                self._send_sector()
        reply = 0 if busy else 0xFF
        if self.sent < len(self.output):
            reply = self.output[self.sent]
            self.sent += 1
        commanding = self.command or byte & 0xC0 == 0x40
        if self.frame is not None:
            self.frame.append(byte)
            if len(self.frame) == _FRAME:
                self._store(self.frame)
        elif self.transfer == 25 or (self.transfer == 24 and not commanding):
            self._token(byte, busy)
        elif commanding:
            self.command.append(byte)
            if len(self.command) == 6:
                packet, self.command = self.command, bytearray()
                self._execute(packet, busy)
        return reply

    def say(self, data: bytes) -> None:
        self.output = data
        self.sent = 0

    def respond(self, flags: int = 0, more: bytes = b"") -> None:
        self.say(bytes((0xFF, flags | self.idle)) + more)

    def _execute(self, packet: bytearray, busy: bool) -> None:
        card = self.card
        index = packet[0] & 0x3F
        argument = int.from_bytes(packet[1:5], "big")
        application, self.application = self.application, False
        card.commands[index] = card.commands.get(index, 0) + 1
        right_crc = packet[5] == crc7(packet[:5])
        if not self.in_spi_mode:
            if index or not right_crc:
                return
            if self.clocks < 74:
                card.violation("CMD0 before 74 clocks")
                return
        if busy:
            card.violation("CMD%d while busy" % index)
            if index:
                return
            self.tear()
        if self.transfer and index not in (0, 12):
            card.violation("CMD%d during a transfer" % index)
        elif self.idle and card.baudrate > _INIT_BAUDRATE:
            card.violation("clock above 400 kHz before the card is ready")
        elif not right_crc and (self.crc_on or index == 8 or card.faults.checks_every_crc):
            card.violation("bad CRC7 on CMD%d" % index)
            self.respond(_BAD_CRC)
        elif self.idle and index not in _WHILE_IDLE:
            self.respond(ILLEGAL)
        elif index in (17, 18, 24, 25):
            self._begin(index, argument)
        elif command := (application and APPLICATION_COMMANDS.get(index)) or COMMANDS.get(index):
            command(self, argument)
        else:
            self.respond(ILLEGAL)

    def _begin(self, index: int, address: int) -> None:
        card = self.card
        if card.faults.locked or (index == 25 and card.faults.refuse_cmd25):
            self.respond(ILLEGAL)
            return
        self.sector, rest = (address, 0) if card.kind == "sdhc" else divmod(address, 512)
        if rest or self.sector >= card.sectors:
            card.violation("bad address in CMD%d" % index)
            self.respond(_BAD_ADDRESS if rest else BAD_PARAMETER)
            return
        self.transfer = index
        self.in_flight = None
        self.data_at = card.now_us + card.timing.read_us
        self.respond()

    def _over_the_wire(self, frame: bytearray) -> bytearray:
        card = self.card
        if card.faults.max_baudrate and card.baudrate > card.faults.max_baudrate:
            card.noise.flip_bit(frame, 0, 512)
        return frame

    def _send_sector(self) -> None:
        card = self.card
        end = card.sectors - (self.transfer == 18 and card.faults.cmd18_fails_at_end)
        data = card.flash.read(self.sector) if self.sector < end else None
        if data is None:
            self.say(bytes((0xFF, _OUT_OF_RANGE if self.sector >= end else _ECC_FAILED)))
            self.data_at = float("inf")
        else:
            self.say(b"\xff\xfe" + bytes(self._over_the_wire(data + crc16(data))))
            self.sector += 1
        if self.transfer == 17:
            self.transfer = 0

    def _token(self, byte: int, busy: bool) -> None:
        card = self.card
        if byte == 0xFF:
            return
        if busy:
            card.violation("a token while busy")
        elif byte == (_ONE_TOKEN if self.transfer == 24 else _MANY_TOKEN):
            self.frame = bytearray()
        elif byte == _STOP_TOKEN and self.transfer == 25:
            self.say(b"\xff" if card.faults.late_busy else b"")
            self._end_write()
        else:
            card.violation("a command or stray byte during a write")

    def _end_write(self) -> None:
        self.transfer = 0
        self.busy_until = max(self.busy_until, self.card.now_us) + self.card.timing.write_us
        self.card.device.ioctl(_IOCTL_SYNC, 0)

    def _store(self, frame: bytearray) -> None:
        card = self.card
        faults = card.faults
        self.frame = None
        frame = self._over_the_wire(frame)
        response = _ACCEPTED
        if faults.write_response is not None:
            response = faults.write_response
        elif self.crc_on and crc16(frame) != b"\0\0":
            response = _CRC_REJECTED
        elif self.sector >= card.sectors:
            response = _WRITE_REJECTED
        elif faults.read_only or faults.write_protected:
            response = _WRITE_REJECTED
            self.status |= _STATUS_PROTECTED
        elif faults.cmd25_fails_at_end and self.transfer == 25 and self.sector == card.sectors - 1:
            self.status |= _STATUS_OUT_OF_RANGE
        elif faults.write_status:
            self.status |= faults.write_status
        elif not faults.drop_writes:
            card.flash.write(self.sector, frame[:512])
            self.in_flight = self.sector
        self.say(bytes((response,)))
        if response == _ACCEPTED:
            self.sector += 1
            self.busy_until = card.now_us + card.timing.sector_us + self._stall_us()
        if self.transfer == 24:
            self._end_write()
        if faults.cut_at_sector is not None:
            faults.cut_at_sector -= 1
            if faults.cut_at_sector < 0:
                faults.cut_at_sector = None
                card.cut_power()

    def _stall_us(self) -> int:
        noise = self.card.noise
        if not self.card.timing.stall_every or noise.below(self.card.timing.stall_every):
            return 0
        return 40_000 + noise.below(210_000) if noise.below(50) else 2_000_000
