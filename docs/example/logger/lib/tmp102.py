"""A TMP102 thermometer."""

from machine import I2C

_ADDRESS = 0x48
_TEMPERATURE = 0x00  # Two bytes, signed, in 256ths of a degree.


def celsius(i2c: I2C) -> float:
    raw = int.from_bytes(i2c.readfrom_mem(_ADDRESS, _TEMPERATURE, 2), "big")
    return (raw - 0x10000 if raw & 0x8000 else raw) / 256
