"""Something to log on a bare board. Each returns one field of a row."""

from machine import ADC, Pin

_THERMOMETER = 4  # The ADC channel, on every Pico.
_FULL_SCALE_MV = 3300  # Of an ESP32's ADC, about, at its widest range.


def chip_celsius() -> str:
    """An RP2040's or RP2350's own temperature, by the formula in its datasheet."""
    volts = ADC(_THERMOMETER).read_u16() * 3.3 / 65535
    return "%.1f" % (27 - (volts - 0.706) / 0.001721)


def microvolts(gpio: int) -> str:
    """The voltage on one pin of an ESP32. It is rough on a chip that was never calibrated."""
    adc = ADC(Pin(gpio))
    try:
        return str(adc.read_uv())  # type: ignore
    except OSError:
        return str(adc.read_u16() * _FULL_SCALE_MV // 65535 * 1000)
