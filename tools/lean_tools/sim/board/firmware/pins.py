"""`machine.Pin`, and the classes that read or drive one pin."""

from .. import clock, plan, supplies
from ..hardware import card

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_KEEP = -1
_FIRST_ADC_GPIO = 26  # On a Pico, ADC(0) is ADC(26).
_FULL_SCALE_UV = 3_300_000


class Line:
    """One GPIO, which every `Pin` with its number shares."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.mode = Pin.IN
        self.pull: int | None = None
        self.latch = 0
        self.level = 0
        self.edge = 0  # The last one that raised an interrupt.
        self.listener: Callable[[int], object] | None = None  # The card, on its chip select.
        self.irq: tuple[Callable[[Any], object], int, Pin] | None = None
        self.supply = plan.pins.get(name)
        self.alarm = clock.Alarm(self.update)

    def is_driven(self) -> bool:
        return self.mode == Pin.OUT or (self.mode == Pin.OPEN_DRAIN and not self.latch)

    def update(self) -> None:
        level = self.latch if self.is_driven() else int(self.pull == Pin.PULL_UP)
        if self.supply and not self.is_driven():
            level = supplies.reading("pin " + self.name, self.supply, level)
        if self.supply and self.irq:
            self.alarm.set(supplies.next_change_us(self.supply))
        if self.listener:
            self.listener(level if self.is_driven() else 1)
        edge = Pin.IRQ_RISING if level else Pin.IRQ_FALLING
        if level != self.level and self.irq and self.irq[1] & edge:
            self.edge = edge
            clock.schedule(self.irq[0], self.irq[2])
        self.level = level

    def flags(self) -> int:
        return self.edge


lines: "dict[str, Line]" = {}
driven_low: "list[Line]" = []  # In the order that they fell.


class Pin:
    IN, OUT, OPEN_DRAIN, ALT = 0, 1, 2, 3
    ALT_SPI, ALT_UART, ALT_I2C, ALT_PWM, ALT_SIO, ALT_PIO0, ALT_PIO1 = 1, 2, 3, 4, 5, 6, 7
    ALT_GPCK, ALT_USB = 8, 9
    PULL_UP, PULL_DOWN = 1, 2
    IRQ_FALLING, IRQ_RISING = 4, 8
    WAKE_LOW, WAKE_HIGH = IRQ_FALLING, IRQ_RISING
    DRIVE_0, DRIVE_1, DRIVE_2, DRIVE_3 = 0, 1, 2, 3

    def __init__(self, id: "int | str | Pin", *args: "Any", **options: "Any") -> None:
        name = name_of(id)
        if name not in lines:
            lines[name] = Line(name)
        self.line = lines[name]
        if args or options:
            self.init(*args, **options)

    def init(
        self,
        mode: "int | None" = _KEEP,
        pull: "int | None" = _KEEP,
        *,
        value: object = None,
        drive: "int | None" = None,
        alt: "int | None" = None,
        hold: "bool | None" = None,
    ) -> None:
        if mode is not None and mode != _KEEP:
            self.line.mode = mode
        if pull != _KEEP:
            self.line.pull = pull
        self._drive(self.line.latch if value is None else value)

    def _drive(self, level: object) -> None:
        line = self.line
        line.latch = 1 if level else 0
        if line in driven_low:
            driven_low.remove(line)
        if line.is_driven() and not level:
            driven_low.append(line)
        if line.is_driven() or not line.supply or "changes" in line.supply:
            line.update()  # A list of levels moves on only when the program reads one.
        clock.spend(1)

    def value(self, level: object = None) -> "int | None":
        if level is not None:
            return self._drive(level)
        clock.poll()
        self.line.update()
        return self.line.level

    __call__ = value

    def on(self) -> None:
        self._drive(1)

    def off(self) -> None:
        self._drive(0)

    high, low = on, off

    def toggle(self) -> None:
        self._drive(not self.line.latch)

    def irq(
        self,
        handler: "Callable[[Pin], object] | None" = ...,  # type: ignore
        trigger: int = IRQ_FALLING | IRQ_RISING,
        hard: bool = False,
        *,
        priority: int = 1,
        wake: "int | None" = None,
    ) -> Line:
        """With no arguments it changes nothing, as in `pin.irq().flags()`."""
        line = self.line
        if handler is not ...:
            line.irq = None
            line.alarm.cancel()
            line.update()
            if handler:
                line.irq = (handler, trigger, self)
                line.alarm.set(supplies.next_change_us(line.supply or {}))
        return line

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pin) and other.line is self.line

    def __hash__(self) -> int:
        return id(self.line)

    def __repr__(self) -> str:
        return "Pin(%s)" % self.line.name


def name_of(pin: object) -> str:
    """As the test names it: "GP14" and `Pin(14)` are 14."""
    if isinstance(pin, Pin):
        return pin.line.name
    if not isinstance(pin, (int, str)):
        raise ValueError("invalid pin")
    name = str(pin)
    return name.lstrip("GPIO") if name.startswith("GP") else name


class Signal:
    def __init__(self, pin: "Any", *args: "Any", invert: bool = False, **options: "Any") -> None:
        self._pin = Pin(pin, *args, **options)
        self._invert = bool(invert)

    def value(self, level: object = None) -> "int | None":
        if level is None:
            return int(self._pin.value() != self._invert)
        return self._pin.value(bool(level) != self._invert)

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class ADC:
    CORE_TEMP = 4
    ATTN_0DB, ATTN_2_5DB, ATTN_6DB, ATTN_11DB = 0, 1, 2, 3
    WIDTH_9BIT, WIDTH_10BIT, WIDTH_11BIT, WIDTH_12BIT = 9, 10, 11, 12

    def __init__(self, id: "int | Pin", *, sample_ns: int = 0, atten: int = 0) -> None:
        self._name = name_of(id)
        self._bits = 12
        if isinstance(id, int) and id < self.CORE_TEMP and self._name not in plan.adc:
            self._name = str(id + _FIRST_ADC_GPIO)

    def read_u16(self) -> int:
        clock.poll()
        room_temperature = 14000 + card.noise.below(200)  # To a Pico's own thermometer.
        if self._name not in plan.adc:
            return room_temperature
        return supplies.reading("adc " + self._name, plan.adc[self._name], 0)

    def read(self) -> int:
        return self.read_u16() >> (16 - self._bits)

    def read_uv(self) -> int:
        return self.read_u16() * _FULL_SCALE_UV // 65535

    def width(self, bits: int) -> None:
        self._bits = bits

    def init(self, *, sample_ns: int = 0, atten: int = 0) -> None:
        pass

    def atten(self, atten: int) -> None:
        pass

    def deinit(self) -> None:
        pass


class PWM:
    """Drives nothing, and remembers its settings."""

    def __init__(self, dest: "int | Pin", freq: int = 5000, **options: int) -> None:
        self._duty = 0.0
        self.init(freq=freq, **options)

    def init(
        self,
        *,
        freq: "int | None" = None,
        duty: "int | None" = None,
        duty_u16: "int | None" = None,
        duty_ns: "int | None" = None,
        invert: int = 0,
    ) -> None:
        self.freq(freq)
        self.duty(duty)
        self.duty_u16(duty_u16)
        self.duty_ns(duty_ns)

    def freq(self, value: "int | None" = None) -> int:
        self._freq = value or self._freq
        return self._freq

    def _share(self, value: "int | None", whole: float) -> int:
        if value is not None:
            self._duty = value / whole
        return round(self._duty * whole)

    def duty(self, value: "int | None" = None) -> int:
        return self._share(value, 1023)

    def duty_u16(self, value: "int | None" = None) -> int:
        return self._share(value, 65535)

    def duty_ns(self, value: "int | None" = None) -> int:
        return self._share(value, 1e9 / self._freq)

    def deinit(self) -> None:
        self._duty = 0.0
