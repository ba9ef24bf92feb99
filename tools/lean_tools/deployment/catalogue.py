"""The boards that lean-mpy knows: how each is recognised, compiled for and wired."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from lean_ports import esp32, rp2

from ..problems import Problem
from . import sources
from .bundle import ARCHITECTURES

ROLES = ("sck", "mosi", "miso", "cs")

_MPY_VERSION, _MPY_SUB_VERSION = 6, 3  # Since MicroPython 1.23.

_PIN = re.compile(rf"\b({'|'.join(ROLES)})=(\d+)")
_RADIO_PINS = (23, 24, 25, 29)
_RP2040_PINS = 30


@dataclass(frozen=True)
class Model:
    name: str
    platform: str  # Its `sys.platform`.
    pattern: str  # Found in its `sys.implementation._machine`.
    architecture: str
    wired_as: str  # The folder in boards/ with its pins, logger and manifest.

    @property
    def folder(self) -> Path:
        return sources.BOARDS / self.wired_as

    @property
    def mpy(self) -> int:
        """The `sys.implementation._mpy` of its standard firmware."""
        return ARCHITECTURES.index(self.architecture) << 10 | _MPY_SUB_VERSION << 8 | _MPY_VERSION

    def sd_pins(self, changes: Mapping[str, int]) -> str:
        """The text of its sd_pins.py, with these pins in place of the usual ones."""
        usual = (self.folder / "sd_pins.py").read_text(encoding="utf-8")
        return _PIN.sub(lambda pin: f"{pin[1]}={changes.get(pin[1], pin[2])}", usual)

    def check_pins(self, pins: Mapping[str, int], machine: str) -> None:
        try:
            if self.platform == "esp32":
                esp32.check_pins(esp32.chip_of(machine), **pins)
            else:
                rp2.bus_for(**pins)
        except ValueError as fault:
            raise Problem(str(fault)) from None
        for role, pin in pins.items():
            if "RP2040" in machine and pin >= _RP2040_PINS:
                raise Problem(f"{role}={pin} is not a GPIO of the RP2040")
            if self.wired_as == "pico_w" and pin in _RADIO_PINS:
                raise Problem(f"GP{pin} cannot be {role}: it is wired to the radio")


# The first that matches is taken, so a board with a radio comes before the one without.
MODELS = {
    model.name: model
    for model in (
        Model("pico_w", "rp2", "Pico W with RP2040", "armv6m", "pico_w"),
        Model("pico", "rp2", "with RP2040", "armv6m", "pico"),
        Model("pico2_w", "rp2", "Pico 2 W with RP2350", "armv7emsp", "pico_w"),
        Model("pico2", "rp2", "with RP2350", "armv7emsp", "pico"),
        Model("esp32", "esp32", r"with ESP32(?!-?[CHPS]\d)\S*$", "xtensawin", "esp32"),
        Model("esp32_s3", "esp32", r"with ESP32-?S3\S*$", "xtensawin", "esp32_s3"),
        Model("esp32_c3", "esp32", r"with ESP32-?C3\S*$", "rv32imc", "esp32_c3"),
    )
}


def recognise(machine: str) -> Model | None:
    """Another maker's board passes for the one with the same chip."""
    return next((model for model in MODELS.values() if re.search(model.pattern, machine)), None)


def pins_in(sd_pins: str) -> dict[str, int]:
    return {role: int(number) for role, number in _PIN.findall(sd_pins)}


def differs_only_in_pins(sd_pins: str) -> bool:
    """Whether this text is one of ours, so that replacing it loses no work of the user's."""

    def code(text: str) -> list[str]:
        lines = _PIN.sub("", text).splitlines()[1:]  # Less its title.
        return [line.rstrip() for line in lines if line.strip()]

    return any(code(sd_pins) == code(model.sd_pins({})) for model in MODELS.values())
