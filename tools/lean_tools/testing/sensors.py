"""Checking the values that a test supplies, and putting them in the form that the board reads."""

from collections.abc import Callable, Mapping
from typing import Any

_ADDRESSES = range(128)


def _supply(where: str, given: object, convert: Callable[[Any], object]) -> dict[str, Any]:
    """One value, a list to go round, or a dict of changes by time in seconds."""
    try:
        if isinstance(given, list | tuple | range):
            if not given:
                raise ValueError("the list is empty")
            return {"cycle": [convert(value) for value in given]}
        changes = given if isinstance(given, Mapping) else {0: given}
        if not all(isinstance(seconds, int | float) and seconds >= 0 for seconds in changes):
            raise ValueError("the keys must be times in seconds")
        return {"changes": [(round(at * 1e6), convert(changes[at])) for at in sorted(changes)]}
    except ValueError as fault:
        raise ValueError(f"{where}: {fault}") from None


def _number(value: object, limit: int) -> int:
    if not isinstance(value, int) or not 0 <= value <= limit:
        raise ValueError(f"{value!r} is not a whole number from 0 to {limit}")
    return int(value)


def _data(value: object) -> str:
    if isinstance(value, str):
        return value.encode().hex()
    if isinstance(value, bytes | bytearray) and value:
        return value.hex()
    if isinstance(value, int) and 0 <= value < 256:
        return f"{value:02x}"
    raise ValueError(f"{value!r} is not a byte: give more than one as bytes, like b'\\x12\\x34'")


def _celsius(value: object) -> float:
    if not isinstance(value, int | float) or not -55 <= value <= 125:
        raise ValueError(f"{value!r} is not a temperature from -55 to 125")
    return value


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple) and all(isinstance(part, int | float) for part in value)


def _climate(value: Any) -> list[float]:
    if not _is_pair(value) or len(value) != 2 or not 0 <= value[1] <= 100:
        raise ValueError(f"{value!r} is not (degrees, humidity), like (21.5, 40)")
    return [_celsius(value[0]), value[1]]


def _table(name: str, table: Mapping[Any, object], convert: Callable[[Any], object]) -> object:
    return {_name(key): _supply(f"{name}[{key!r}]", given, convert) for key, given in table.items()}


def _name(key: object) -> str:
    """Several sensors on one pin are told apart by a second number."""
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _device(address: object, registers: object) -> object:
    if address not in _ADDRESSES:
        raise ValueError(f"i2c[{address!r}]: an address is a number from 0 to 0x7F")
    where = f"i2c[{address:#x}]"
    if not isinstance(registers, Mapping):
        return {"any": _supply(where, registers, _data)}
    if not all(isinstance(register, int) for register in registers):
        raise ValueError(f"{where}: the keys must be register numbers")
    return _table(where, registers, _data)


def encode(
    adc: Mapping[int, object],
    pins: Mapping[int | str, object],
    i2c: Mapping[int, object],
    uart: Mapping[int, object],
    ds18x20: Mapping[int | tuple[int, int], object],
    dht: Mapping[int, object],
) -> dict[str, object]:
    return {
        "adc": _table("adc", adc, lambda value: _number(value, 0xFFFF)),
        "pins": _table("pins", pins, lambda value: _number(value, 1)),
        "i2c": {str(address): _device(address, device) for address, device in i2c.items()},
        "uart": _table("uart", uart, _data),
        "ds18x20": _table("ds18x20", ds18x20, _celsius),
        "dht": _table("dht", {pin: [v] if _is_pair(v) else v for pin, v in dht.items()}, _climate),
    }
