"""What a computer says to a USB drive, for tests and benchmarks. It runs on MicroPython too."""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .usb_bus import UsbBus

PASSED, FAILED, PHASE_ERROR = 0, 1, 2
IN = 0x80
_SECTOR = 512
_SECTORS_AT_ONCE = 128  # As Windows asks for. Linux asks for 240.
_MASS_STORAGE = b"\x02\x08\x06\x50"  # Two endpoints, SCSI, bulk-only.
_POLL_MS = 250


class Computer:
    def __init__(self, bus: "UsbBus") -> None:
        self.bus = bus
        self._tag = 0

    def request(
        self, kind: int, number: int, value: int = 0, index: int = 0, length: int = 0
    ) -> "bytes | None":
        return self.bus.control(struct.pack("<BBHHH", kind, number, value, index, length))

    def plug_in(self) -> None:
        self.bus.reset()
        self.request(0, 5, 1)  # Set its address,
        self.descriptors = self.request(IN, 6, 0x200, 0, 255) or b""  # read its configuration,
        self.request(0, 9, 1)  # and choose that.
        at = self.descriptors.index(_MASS_STORAGE)
        self.interface = self.descriptors[at - 2]
        self.sends_to, self.receives_from = sorted(
            (self.descriptors[at + 7], self.descriptors[at + 14])
        )

    def clear_halt(self, endpoint: int) -> None:
        self.request(2, 1, 0, endpoint)

    def recover(self) -> None:
        self.request(0x21, 0xFF, 0, self.interface)
        self.clear_halt(self.receives_from)
        self.clear_halt(self.sends_to)

    def begin(self, command: bytes, length: int, flags: int = IN, unit: int = 0) -> bool:
        self._tag += 1
        fields = b"USBC", self._tag, length, flags, unit, len(command), command
        return self.bus.send(self.sends_to, struct.pack("<4sIIBBB16s", *fields))

    def command(
        self, command: bytes, length: int = 0, flags: int = IN, unit: int = 0
    ) -> "tuple[int, bytes]":
        """Returns its status and its data."""
        if not self.begin(command, length, flags, unit):
            raise OSError("the drive takes no command")
        return self.finish(length, flags)

    def finish(self, length: int, flags: int = IN) -> "tuple[int, bytes]":
        data = b""
        if length and flags:
            data, is_stalled = self.bus.receive(self.receives_from, length)
            if is_stalled:
                self.clear_halt(self.receives_from)
        elif length and not self.bus.send(self.sends_to, bytes(length)):
            self.clear_halt(self.sends_to)
        wrapper, is_stalled = self.bus.receive(self.receives_from, 13)
        if is_stalled:
            self.clear_halt(self.receives_from)
            wrapper, _ = self.bus.receive(self.receives_from, 13)
        mark, tag, residue, status = struct.unpack("<4sIIB", wrapper)
        if (mark, tag, residue) != (b"USBS", self._tag, length - len(data)):
            raise OSError("the drive's status does not fit the command")
        return status, data

    def sense(self) -> str:
        """Why the last command failed: the key, code and qualifier in hex."""
        data = self.command(b"\x03\0\0\0\x12\0", 18)[1]
        return "%02x%02x%02x" % (data[2], data[12], data[13])

    def await_medium(self, polls: int = 1000) -> int:
        """Returns its size in sectors."""
        for _ in range(polls):
            if self.command(bytes(6))[0] == PASSED:
                return struct.unpack(">II", self.command(b"\x25" + bytes(9), 8)[1])[0] + 1
            self.bus.wait(_POLL_MS)
        raise OSError("the drive is not ready")

    def read(self, sector: int, count: int) -> bytes:
        pieces = []
        for first in range(sector, sector + count, _SECTORS_AT_ONCE):
            some = min(_SECTORS_AT_ONCE, sector + count - first)
            status, data = self.command(struct.pack(">BxIxHx", 0x28, first, some), some * _SECTOR)
            if status != PASSED:
                raise OSError(5, "sense " + self.sense())
            pieces.append(data)
        return b"".join(pieces)
