"""For rp2040py: a Pico with a simulated card wired as boards/pico says. pico.py starts it."""

import dataclasses
import os
from typing import Any

from rp2040py.boards import BOARDS
from rp2040py.gpio_pin import GPIOPinState

from lean_ports.image import ImageDevice

from lean_tools.sim import SimulatedCard  # isort: skip

_CHIP_SELECT = 17


class Socket:
    def attach(self, mcu: Any) -> None:
        card = SimulatedCard(ImageDevice(os.environ["LEAN_PICO_CARD"]))
        spi = mcu.spi[0]
        # As on the chip, so that times measured in the guest are true.
        mcu.clk_peri = 48_000_000
        mcu.usb_ctrl.read_delay_microseconds = 1000
        reply = 0xFF
        alarm = mcu.clock.create_alarm(lambda: spi.complete_transmit(reply))

        def transmit(byte: int) -> None:
            nonlocal reply
            card.now_us = mcu.clock.nanos / 1000
            card.baudrate = spi.clock_frequency
            reply = card.exchange(byte)
            alarm.schedule(8e9 / card.baudrate)

        spi.on_transmit = transmit
        mcu.gpio[_CHIP_SELECT].add_listener(lambda state, _: card.select(state == GPIOPinState.LOW))


BOARD = dataclasses.replace(BOARDS["pico"], extras=(*BOARDS["pico"].extras, Socket))
