"""`machine.I2C`. The test's devices are on every bus."""

import io

from .. import clock, plan, supplies
from ..supplies import as_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ENODEV = 19
_ANY_REGISTER = "any"


class _Device:
    """A register that the test supplies always reads as supplied; the rest keep what is written."""

    def __init__(self, address: str) -> None:
        self.address = address
        self.supplied = plan.i2c[address]
        self.written: dict[int, bytes] = {}
        self.latest: dict[int, bytes] = {}  # Each supplied register's last reading.
        self.pointer = 0

    def write(self, register: int, data: bytes) -> None:
        self.pointer = register
        if data:
            self.written[register] = data

    def _reading(self, key: str) -> bytes:
        name = "i2c %s %s" % (self.address, key)
        return bytes.fromhex(supplies.reading(name, self.supplied[key], "00"))

    def _from(self, register: int) -> bytes:
        """A value of several bytes also fills the registers after it, if they have none."""
        if str(register) in self.supplied:
            self.latest[register] = self._reading(str(register))
            return self.latest[register]
        for start in range(register - 1, max(register - 256, -1), -1):
            if str(start) in self.supplied:
                if start not in self.latest:
                    self.latest[start] = self._reading(str(start))
                if register - start < len(self.latest[start]):
                    return self.latest[start][register - start :]
                break
        for start in sorted(self.written, reverse=True):
            if 0 <= register - start < len(self.written[start]):
                return self.written[start][register - start :]
        return b"\0"

    def read(self, count: int) -> bytes:
        if _ANY_REGISTER in self.supplied:
            return (self._reading(_ANY_REGISTER) + bytes(count))[:count]
        data = b""
        while len(data) < count:
            data += self._from(self.pointer + len(data))
        return data[:count]


_devices = {int(address): _Device(address) for address in plan.i2c}


class I2C:
    def __init__(self, id: int = 0, scl: object = None, sda: object = None, **options: int) -> None:
        self.init(**options)

    def init(
        self, *, scl: object = None, sda: object = None, freq: int = 400_000, timeout: int = 50_000
    ) -> None:
        self._byte_us = 9e6 / freq

    def deinit(self) -> None:
        pass

    def _reach(self, addr: int, count: int) -> _Device:
        clock.spend((count + 1) * self._byte_us)
        clock.poll()
        if addr not in _devices:
            advice = "no I2C device at 0x%02x: supply one, as in board.i2c[0x%02x] = {0x00: 0x12}"
            raise OSError(_ENODEV, advice % (addr, addr))
        return _devices[addr]

    def scan(self) -> "list[int]":
        return sorted(_devices)

    def readfrom(self, addr: int, nbytes: int, stop: bool = True) -> bytes:
        return self._reach(addr, nbytes).read(nbytes)

    def readfrom_into(self, addr: int, buf: "Any", stop: bool = True) -> None:
        _fill(buf, self.readfrom(addr, len(bytes(buf))))

    def writeto(self, addr: int, buf: "Any", stop: bool = True) -> int:
        data = as_bytes(buf)
        device = self._reach(addr, len(data))
        if data:
            device.write(data[0], data[1:])
        return len(data)

    def writevto(self, addr: int, vector: "Any", stop: bool = True) -> int:
        return self.writeto(addr, b"".join(as_bytes(buf) for buf in vector))

    def readfrom_mem(self, addr: int, memaddr: int, nbytes: int, *, addrsize: int = 8) -> bytes:
        self.writeto_mem(addr, memaddr, b"")
        return self.readfrom(addr, nbytes)

    def readfrom_mem_into(self, addr: int, memaddr: int, buf: "Any", *, addrsize: int = 8) -> None:
        _fill(buf, self.readfrom_mem(addr, memaddr, len(bytes(buf))))

    def writeto_mem(self, addr: int, memaddr: int, buf: "Any", *, addrsize: int = 8) -> None:
        data = as_bytes(buf)
        self._reach(addr, len(data) + 1).write(memaddr, data)


class SoftI2C(I2C):
    def __init__(self, scl: object, sda: object, **options: int) -> None:
        self.init(**options)


def _fill(buf: "Any", data: bytes) -> None:
    """`buf` may be an array of wider items."""
    io.BytesIO(data).readinto(buf)  # type: ignore
